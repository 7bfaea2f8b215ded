"""A training step, with its loading."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities import move_data_to_device
from torch.nn import functional as F
from torch.utils.data import DataLoader
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.speed.arithmetic import matrix_rate
from benchmarks.speed.stock import QUIET_TRAINER, RECIPE, Stock, stock_loader
from benchmarks.speed.timing import Bench, Row
from neurolight.networks import has_bfloat16
from neurolight.runs import load_config
from neurolight.runs.experiment import Experiment
from neurolight.runs.heap import reused_memory
from neurolight.runs.trainer import make_trainer

STEPS, WARM_UP = {"cpu": 20, "cuda": 200}, 0.15
PEERS = {
    "cpu": {
        "plain": (False, False, 0, "32-true"),
        "channels-last": (True, False, 0, "32-true"),
        "with a loader worker": (True, False, 1, "32-true"),
        "compiled": (True, True, 0, "32-true"),
    },
    "cuda": {
        "plain": (False, False, 8, "32-true"),
        "bfloat16": (False, False, 8, "bf16-mixed"),
        "channels-last": (True, False, 8, "bf16-mixed"),
        "compiled": (True, True, 8, "bf16-mixed"),
    },
}
"""Whether it is channels-last, whether it is compiled, its loader workers, and its precision."""

KERNELS = {"convolutions": "convolution", "norms": "batch_norm", "copies": "aten::copy_"}


class Stopwatch(Callback):
    """Notes when each step starts and ends. What lies between two is waiting for data."""

    def __init__(self) -> None:
        self.marks: list[float] = []

    def on_train_batch_start(self, *_: Any) -> None:
        self.marks.append(time.perf_counter())

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        if module.device.type == "cuda" and trainer.is_last_batch:
            torch.cuda.synchronize()
        self.marks.append(time.perf_counter())

    def step_and_wait(self) -> tuple[float, float]:
        gaps = np.diff(self.marks[2 * round(WARM_UP * len(self.marks) / 2) - 1 :])
        return 2 * gaps.mean(), gaps[::2].mean()


def against_stock(bench: Bench) -> Iterator[Row]:
    """The peer takes the fastest of its settings, and we are timed with and without compiling."""
    ours, samples = _experiment(bench, "waveunet", RECIPE), bench.samples("train")
    peers = {}
    for name, (channels_last, compiles, workers, precision) in PEERS[bench.device].items():
        stock = Stock(ours.model.network, _foreground_weight(ours), channels_last=channels_last)
        stock.network = torch.compile(stock.network) if compiles else stock.network
        loader = stock_loader(samples, ours.data.cube, STEPS[bench.device], workers=workers)
        peers[name] = partial(_train_stock, stock, loader, bench.device, precision)
    cosine = _gradient_cosine(
        ours, Stock(ours.model.network, _foreground_weight(ours)), bench.device
    )
    compiled = _experiment(bench, "waveunet", RECIPE | {"model.compile": True})
    rivals = [partial(_train, ours), partial(_train, compiled), *peers.values()]
    rounds = [[rival() for rival in rivals] for _ in range(bench.rounds)]
    (step, wait), (compiled_step, _), *theirs = map(min, zip(*rounds, strict=True))
    times = {name: seconds for name, (seconds, _) in zip(peers, theirs, strict=True)}
    listed = ", ".join(f"{name} {seconds:.3g} s" for name, seconds in times.items())
    note = f"{wait / step:.0%} waiting; gradients' cosine {cosine:.3f}; the peer: {listed}"
    yield Row("Training step, `waveunet`", step, min(times.values()), note, cosine > 0.95)
    yield Row("The same with `model.compile`", compiled_step, min(times.values()))


def profile(bench: Bench) -> Iterator[Row]:
    """Where a step goes. The peer is its useful operations at the rate of a matrix product."""
    for name in "waveunet", "unet3d":
        ours = _experiment(bench, name)
        with FlopCounterMode(display=False) as counter:
            ours.model.network(torch.randn(2, 1, *ours.data.cube)).sum().backward()
        operations = counter.get_total_flops() * ours.data.batch_size / 2
        step, _ = _train(ours)
        with torch.profiler.profile() as profiler:
            _train(ours)
        times = {event.key: event.self_cpu_time_total for event in profiler.key_averages()}
        shares = [
            f"{kind} {sum(t for key, t in times.items() if word in key) / sum(times.values()):.0%}"
            for kind, word in KERNELS.items()
        ]
        yield Row(f"Profile, `{name}`", step, operations / matrix_rate(bench), ", ".join(shares))


def auxiliary_loss(bench: Bench) -> Iterator[Row]:
    pair = [_experiment(bench, name) for name in ("vcv-rl", "unet3d")]
    rounds = [[_train(experiment)[0] for experiment in pair] for _ in range(bench.rounds)]
    both, plain = map(min, zip(*rounds, strict=True))
    yield Row("Step of `vcv-rl`, by `unet3d`'s", both, plain, f"{both / plain:.2f} of its time")


def _experiment(bench: Bench, name: str, more: dict[str, Any] | None = None) -> Experiment:
    short = {"data.steps_per_epoch": STEPS[bench.device], "trainer.max_epochs": 1}
    more = {"trainer.accelerator": bench.device, **(more or {})}
    return Experiment.build(load_config(name, {"data.manifest": bench.manifest, **short, **more}))


def _foreground_weight(experiment: Experiment) -> float:
    return experiment.config["model"]["init_args"]["loss"]["init_args"]["foreground_weight"]


def _train(experiment: Experiment) -> tuple[float, float]:
    trainer = make_trainer(experiment.trainer, [watch := Stopwatch()])
    trainer.limit_val_batches = 0
    with reused_memory():
        trainer.fit(experiment.model, experiment.data)
    return watch.step_and_wait()


def _train_stock(
    module: Stock, loader: DataLoader, device: str, precision: Any
) -> tuple[float, float]:
    settings = {"accelerator": device, "devices": 1, "precision": precision, "max_epochs": 1}
    QUIET_TRAINER(**settings, callbacks=[watch := Stopwatch()]).fit(module, loader)
    return watch.step_and_wait()


def _gradient_cosine(ours: Experiment, stock: Stock, device: str) -> float:
    ours.model.to(device), stock.to(device)
    cubes = move_data_to_device(next(iter(ours.data.train_dataloader())), device)
    cubes["ignore"] = torch.zeros_like(cubes["ignore"])
    with torch.autocast(device, torch.bfloat16, enabled=has_bfloat16(device)):
        loss = ours.model.compute_loss(cubes)
    gradients = [
        torch.cat([part.flatten() for part in torch.autograd.grad(value, [*module.parameters()])])
        for value, module in ((loss, ours.model), (stock.training_step(cubes), stock))
    ]
    return float(F.cosine_similarity(*gradients, dim=0))
