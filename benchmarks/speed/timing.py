"""What the cases share: the data, a stopwatch, and a row of the table."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from neurolight.data import CubeDataModule, Preprocessing, StoredVolume
from neurolight.io import Image
from neurolight.runs import fit, load_config


@dataclass
class Bench:
    """The stacks, a folder that keeps what is trained on them, and the device to time."""

    manifest: Path
    folder: Path
    rounds: int
    device: str = "cpu"

    @cached_property
    def data(self) -> CubeDataModule:
        return CubeDataModule(self.manifest)

    @property
    def volume(self) -> StoredVolume:
        return self.data.scored("val")[0]

    def around_the_neuron(self, shape: tuple[int, ...]) -> Image:
        """A box of `volume` with a labelled voxel in it."""
        sites, image, size = self.volume.label.sites, self.volume.image, np.array(shape)
        corner = np.clip(sites[len(sites) // 2] - size // 2, 0, image.shape - size)
        return Image(image[tuple(map(slice, corner, corner + size))])

    def samples(self, split: Any) -> list[dict[str, Any]]:
        """A split's volumes as a peer takes them: in memory, and normalised as for `waveunet`."""
        normalised = Preprocessing(normalisation="local").normalised
        return [
            {
                "image": normalised(volume.image[...])[...],
                "label": volume.label[...],
                "ignore": volume.read_ignore(),
                "tree": volume.tracing,
                "spacing": volume.image.spacing,
            }
            for volume in self.data.volumes(split)
        ]

    @cached_property
    def run(self) -> Path:
        """A trained `waveunet`."""
        config = load_config("waveunet", {"data.manifest": self.manifest, "wandb.mode": "disabled"})
        fit(config, self.folder / "waveunet")
        return self.folder / "waveunet"

    def race(self, *rivals: Callable[[], Any]) -> list["Timed"]:
        """Run them in turn, round after round, and give each one's best time."""
        rounds = [[timed(rival) for rival in rivals] for _ in range(self.rounds)]
        return [
            Timed(min(turn.seconds for turn in turns), turns[-1].output)
            for turns in zip(*rounds, strict=True)
        ]


@dataclass(frozen=True)
class Timed:
    seconds: float
    output: Any = None


@dataclass(frozen=True)
class Row:
    """Seconds for the same work, and how well the outputs agree."""

    case: str
    ours: float
    peer: float
    note: str = ""
    agrees: bool = True

    def __str__(self) -> str:
        note = self.note if self.agrees else f"DISAGREES: {self.note}"
        times = f"{self.ours:.3g} s | {self.peer:.3g} s | {self.peer / self.ours:.3g}x"
        return f"| {self.case} | {times} | {note} |"


def python(*words: object, **options: Any) -> subprocess.CompletedProcess[str]:
    """Run a new interpreter to its end."""
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} has failed:\n{done.stderr}")
    return done


def timed(work: Callable[[], Any]) -> Timed:
    start = time.perf_counter()
    output = work()
    return Timed(time.perf_counter() - start, output)
