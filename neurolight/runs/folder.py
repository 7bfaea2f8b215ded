"""The run folder: where its files are, and who may write them."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from neurolight.atomic import make_folders, move_into_place, refuse_existing, remove, write_text
from neurolight.config.destinations import stored_text
from neurolight.config.files import CONFIG_FILE, RESULT_FILE, is_stored_config, read_yaml
from neurolight.config.keys import Config
from neurolight.config.loading import resolve
from neurolight.config.trust import check_trusted
from neurolight.errors import InputError
from neurolight.runs.result import Result, read_result
from neurolight.runs.unfinished import CELL_FILE
from neurolight.shipped import run_path
from neurolight.stored import FORMATS

_CUBES = "figures/train-cubes.png"
_OWN = (
    *(RESULT_FILE, "checkpoints/*", "metrics.csv", _CUBES),
    *("rounds/*/*.h5", "rounds/*/*.png", "wandb"),
)
_CHECKPOINT = re.compile(
    r"(best|last|round-\d+)\.(ckpt|safetensors)|until-step-\d+\.(yaml|json)|members"
)
_OUTPUTS = ("figures/val-*.png", "figures/test-*.png", "trees/val/*.swc", "trees/test/*.swc")
"""A user's files may have such names too, so only those that a result lists are deleted."""


@dataclass(frozen=True)
class RunFolder:
    """The files of one run."""

    path: Path

    @property
    def config(self) -> Path:
        return self.path / CONFIG_FILE

    @property
    def best(self) -> Path:
        return self.checkpoint("best")

    @property
    def last(self) -> Path:
        return self.checkpoint("last")

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.csv"

    @property
    def figures(self) -> Path:
        return self.path / "figures"

    @property
    def cubes(self) -> Path:
        """The picture of the first training cubes."""
        return self.path / _CUBES

    @property
    def wandb(self) -> Path:
        return self.path / "wandb"

    @property
    def result(self) -> Path:
        return self.path / RESULT_FILE

    @property
    def rounds(self) -> Path:
        return self.path / "rounds"

    @property
    def members(self) -> Path:
        """The runs of an ensemble, each in a numbered folder."""
        return self.path / "checkpoints" / "members"

    def trees(self, split: str) -> Path:
        return self.path / "trees" / split

    def checkpoint(self, name: str) -> Path:
        """Lightning's file, or the weights alone where a run has been cut down to those."""
        path = self.path / "checkpoints" / f"{name}.ckpt"
        return weights if (weights := path.with_suffix(".safetensors")).exists() else path

    def read_config(
        self, *, trusted: Collection[str] | None = (), keep: Callable[[str], bool] = bool
    ) -> Config:
        """The stored config, if it names only known classes and `trusted` ones. None trusts all.

        Args:
            keep: Says of each of the Trainer's arguments whether it is needed.
        """
        if not self.config.is_file():
            raise InputError(f"{self.path}: is not a run folder, as it has no {self.config.name}")
        layer = read_yaml(self.config)
        if isinstance(layer.get("trainer"), dict):
            layer["trainer"] = {name: x for name, x in layer["trainer"].items() if keep(name)}
        if trusted is not None:
            check_trusted(layer, self.config, trusted=trusted)
        return resolve(layer, self.config)

    def write_config(self, config: Config) -> None:
        make_folder(self.path)
        write_text(self.config, stored_text(config, self.path), overwrite=True)

    @property
    def is_of_earlier_release(self) -> bool:
        """Whether its config has an earlier format, so that today's presets may not repeat it."""
        with suppress(InputError):
            return read_yaml(self.config).get("format") in range(FORMATS["config"])
        return False

    def set_aside(self, step: int) -> None:
        """Keep the config and the result of a run that will now go on beyond this step."""
        kept = self.last.with_name(f"until-step-{step}.yaml")
        if not kept.exists():
            write_text(kept, self.config.read_text("utf-8"))
        if self.result.exists():
            move_into_place(self.result, kept.with_suffix(".json"))

    @property
    def extended_at(self) -> list[int]:
        """The steps at which the run was given more to do."""
        kept = self.last.parent.glob("until-step-[0-9]*.yaml")
        return sorted(int(path.stem.rpartition("-")[2]) for path in kept)

    def check_ours(self) -> None:
        """Raise if writing a run here could replace a file that no run wrote."""
        if is_stored_config(self.config):
            return
        self._refuse([self.config] * self.config.exists())
        if not (self.path / CELL_FILE).exists():  # a sweep has made it
            self._refuse([file for file in self._own_files() if file != self.result])
            self._check_outputs()

    def check_for_scores(self, *, overwrite: bool) -> None:
        """As `check_ours`, for the new scores of a run that lies elsewhere."""
        if is_stored_config(self.config):
            raise InputError(
                f"{self.path}: holds a run with scores of its own; choose another --out"
            )
        self._check_outputs()
        refuse_existing(self.result, overwrite=overwrite)

    def clear(self) -> None:
        """Delete the files that the run wrote, and no others."""
        self.check_ours()
        # The result goes first, so that a half-cleared folder does not look finished.
        for path in (files := [*self._own_files(), *self._listed_outputs(), self.config]):
            remove(path)
        inner = {up for path in files for up in path.relative_to(self.path).parents[:-1]}
        for folder in sorted(inner, reverse=True):
            with suppress(OSError):  # it holds something else too
                (self.path / folder).rmdir()

    def _listed_outputs(self) -> list[Path]:
        """The pictures and trees that the folder's result names."""
        if not (result := self._read_result()):
            return []
        names = {name for volume in result.volumes for name in (volume.overlay, volume.tree)}
        names |= {f"figures/{split}-agreement.png" for split in ("val", "test")}
        return [file for file in self._outputs() if file.relative_to(self.path).as_posix() in names]

    def _check_outputs(self) -> None:
        if not self._read_result():
            self._refuse([self.result] * self.result.exists() + self._outputs())

    def _refuse(self, taken: list[Path]) -> None:
        if taken:
            raise InputError(
                f"{self.path}: holds {taken[0].relative_to(self.path).as_posix()}, which is of no "
                "run here and could be replaced; choose another --out, or move it away"
            )

    def _outputs(self) -> list[Path]:
        return [file for pattern in _OUTPUTS for file in sorted(self.path.glob(pattern))]

    def _read_result(self) -> Result | None:
        try:
            return read_result(self.result)
        except InputError:
            return None

    def _own_files(self) -> list[Path]:
        """Those that are there, of the names that only a run gives."""
        found = (file for pattern in _OWN for file in sorted(self.path.glob(pattern)))
        return [file for file in found if _is_own_name(file)]


def _is_own_name(file: Path) -> bool:
    """A glob cannot tell round-2.ckpt from a user's round-2-good.ckpt."""
    return file.parent.name != "checkpoints" or bool(_CHECKPOINT.fullmatch(file.name))


def find_runs(paths: Iterable[Path]) -> list[Path]:
    """The run folders named, and the finished ones below the other folders, each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        if RunFolder(run_path(path)).config.is_file():
            runs = [path]
        elif not (runs := list(_finished_below(path))):
            raise InputError(
                f"{path}: is not a run folder, as it has no {CONFIG_FILE}, "
                "and no finished run lies below it"
            )
        found |= {run.resolve(): run for run in runs}
    return list(found.values())


def _finished_below(top: Path) -> Iterator[Path]:
    seen: set[Path] = set()
    for name, subfolders, files in os.walk(top, followlinks=True):
        is_new = (target := Path(name).resolve()) not in seen
        is_run = CONFIG_FILE in files and RESULT_FILE in files
        seen.add(target)
        searched = [sub for sub in subfolders if not (sub[0] == "." or sub.endswith(".zarr"))]
        subfolders[:] = sorted(searched) if is_new and not is_run else []
        if is_new and is_run:
            yield Path(name)


def make_folder(folder: Path) -> None:
    try:
        make_folders(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder ({error.strerror})") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: cannot be written; choose another --out")


@contextmanager
def locked(folder: Path, *, patience: float = 0) -> Iterator[None]:
    """Make a folder, and keep other commands from writing to it. A kill frees it."""
    make_folder(folder)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=patience)
    except Timeout:
        raise InputError(f"{folder}: another command is writing here; wait for it") from None
    with lock:
        yield
