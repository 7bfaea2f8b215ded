"""Whole sweeps, from the command's start to the leaderboard. The cache of volumes is warm."""

import json
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

import psutil
import torch
from lightning import Callback

from benchmarks.speed.stock import CUBE, RECIPE
from benchmarks.speed.timing import Bench, Row, python, timed
from neurolight.data import write_phantoms
from neurolight.runs import read_result

STRUCTURES, WEIGHTS, SEEDS = ("DIDn", "PDc"), (2, 5), (0, 1, 2)
GRID_STEPS, GRID_EPOCHS = 100, 2


class StepClock(Callback):
    """Writes the seconds of the training steps, with the waiting for cubes between them."""

    def __init__(self, path: Path) -> None:
        self._path, self._seconds, self._last = path, 0.0, 0.0

    def on_train_epoch_start(self, *_: Any) -> None:
        self._last = time.perf_counter()

    def on_train_batch_end(self, *_: Any) -> None:
        self._seconds += time.perf_counter() - self._last
        self._last = time.perf_counter()

    def on_train_end(self, *_: Any) -> None:
        self._path.write_text(str(self._seconds))


def one_trial(bench: Bench) -> Iterator[Row]:
    """A sweep of one trial of 600 steps. The peer is its own steps."""
    _warm_up(bench)
    with TemporaryDirectory() as folder:
        steps = Path(folder, "seconds")
        clock = {"class_path": f"{__name__}.StepClock", "init_args": {"path": str(steps)}}
        words = *_sweep(bench.manifest, folder, 200, 3), "--trainer.callbacks", json.dumps([clock])
        words += (f"--trainer.accelerator={bench.device}",)
        whole, training = timed(lambda: python(*words)).seconds, float(steps.read_text())
        (result,) = map(read_result, Path(folder).glob("sweep/runs/*/seed-*/result.json"))
    note = (
        f"{1 - training / whole:.0%} is not training; {len(result.volumes)} volumes scored, "
        f"test F1 {result.test['skeleton_f1']:.3f}"
    )
    yield Row("A trial of 600 steps, by its steps", whole, training, note)


def against_a_loop(bench: Bench) -> Iterator[Row]:
    """Four cells with three seeds each. We run one trial on each core, and the loop one on all.

    Neither draws overlays.
    """
    _warm_up(bench)
    varied = {"model.network.structure": STRUCTURES, "model.loss.foreground_weight": WEIGHTS}
    flags = [f"--vary={key}={_listed(values)}" for key, values in varied.items()]
    flags += [f"--seeds={_listed(SEEDS)}", f"--workers={torch.get_num_threads()}", "--overlays=0"]
    cells = list(product(STRUCTURES, WEIGHTS, SEEDS))
    with TemporaryDirectory() as folder:
        volumes = Path(folder, "volumes.pickle")
        volumes.write_bytes(pickle.dumps({s: bench.samples(s) for s in ("train", "val", "test")}))
        budget = GRID_STEPS, GRID_EPOCHS
        ours = timed(lambda: python(*_sweep(bench.manifest, folder, *budget), *flags))
        script = "-m", "benchmarks.speed.stock", volumes
        peer = timed(lambda: [python(*script, *cell, *budget).stdout for cell in cells])
        results = map(read_result, Path(folder).glob("sweep/runs/*/seed-*/result.json"))
        f1 = fmean(result.test["skeleton_f1"] for result in results)
    theirs = fmean(json.loads(line)["skeleton_f1"] for line in peer.output)
    hourly = [f"{3600 * len(cells) / side.seconds:.0f}" for side in (ours, peer)]
    note = f"{' against '.join(hourly)} trials an hour; test F1 {f1:.3f}, the peer's {theirs:.3f}"
    case = f"A grid of {len(cells)} trials of {GRID_STEPS * GRID_EPOCHS} steps"
    yield Row(case, ours.seconds, peer.seconds, note, f1 > theirs - 0.03)


def growth(bench: Bench) -> Iterator[Row]:
    """Trials of 20 steps on phantoms, so that training hides nothing. The peer is the smallest."""
    with TemporaryDirectory() as folder:

        def measure(volumes: int, cells: int, name: str) -> tuple[float, float]:
            data, counts = Path(folder, f"data-{volumes}"), {"val": volumes, "test": volumes}
            if not data.exists():
                write_phantoms(data, shape=(32, 128, 128), train=volumes, **counts)
            flags = "--seeds", _listed(range(cells)), "--data.cache", Path(folder, "cache")
            return _time_and_memory(*_sweep(data, Path(folder, name), 20, 1), *flags)

        measure(3, 1, "fills the cache"), measure(30, 1, "fills it too")
        seconds, memory = measure(3, 2, "base")
        for name, sizes in {"volumes": (30, 2), "cells": (3, 20)}.items():
            longer, more = measure(*sizes, name)
            note = f"{longer / seconds:.1f} of the time; {more:.2f} GB against {memory:.2f}"
            yield Row(f"Ten times the {name}, by 9 volumes and 2 cells", longer, seconds, note)


def _sweep(manifest: Path, folder: str | Path, steps: int, epochs: int) -> list[object]:
    settings = {"data.manifest": manifest, "out": Path(folder, "sweep"), "data.cube": list(CUBE)}
    settings |= {"data.steps_per_epoch": steps, "trainer.max_epochs": epochs}
    settings |= {"trainer.accelerator": "cpu", "seeds": 0}
    flags = (f"--{key}={x}" for key, x in (RECIPE | settings).items())
    return ["-m", "neurolight", "sweep", "waveunet", *flags]


def _warm_up(bench: Bench) -> None:
    """A short trial fills the caches of volumes and of compiled code."""
    with TemporaryDirectory() as folder:
        python(*_sweep(bench.manifest, folder, 60, 1))


def _time_and_memory(*words: object) -> tuple[float, float]:
    """The peak is in GB over all of the command's processes, with shared pages counted once."""
    start, peak, quiet = time.perf_counter(), 0, subprocess.DEVNULL
    process = psutil.Popen([sys.executable, *map(str, words)], stdout=quiet, stderr=quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = process, *process.children(recursive=True)
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        time.sleep(0.5)
    if process.returncode:
        raise RuntimeError(f"{words} has failed")
    return time.perf_counter() - start, peak / 1e9


def _listed(values: Any) -> str:
    return ",".join(map(str, values))
