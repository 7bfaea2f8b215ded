"""From image files to probabilities and tracings, going on after a kill.

Only `Predictor.write` needs torch, so a wrong name is refused at once.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from neurolight import io
from neurolight.atomic import refuse_existing, refuse_overlap, write_text
from neurolight.digests import digest
from neurolight.errors import InputError, naming
from neurolight.io.calibration import Grid
from neurolight.io.containers import is_stored, is_zarr
from neurolight.io.formats import STREAMED, bare_name, check_image_suffix, suffix_of
from neurolight.io.limits import check_fits
from neurolight.io.writing import write_result
from neurolight.shipped import run_path
from neurolight.volumes.blocks import AnyVolume

if TYPE_CHECKING:
    from neurolight.runs.run import Run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """One image, and the files to write for it."""

    image: Path
    probability: Path | None
    tree: Path | None


@dataclass(frozen=True)
class Predictor:
    """Carries out jobs. One that was killed while tracing keeps its streamed probability.

    Attributes:
        run: The run's folder, or "generalist".
        identify: What must be the same in a file or folder for work on it to be resumed.
        settings: Whatever else changes the probability.
        units: Of the trees that are written, "voxel" or "um".
    """

    run: Path
    identify: Callable[[Path], object]
    settings: Sequence[object]
    overwrite: bool
    units: str = "voxel"

    def refuse_existing(self, jobs: Sequence[Job]) -> None:
        """Raise if a job would replace a file. Call it before the run is loaded."""
        for job in jobs:
            paths = [job.tree] if self._awaits_tree(job) else [job.probability, job.tree]
            for path in filter(None, paths):
                refuse_existing(path, overwrite=self.overwrite)

    def write(
        self,
        trained: Run,
        jobs: Sequence[Job],
        open_image: Callable[[Path], AbstractContextManager[io.LazyImage]],
    ) -> None:
        """Of several jobs, one that fails is named, and the rest go on."""
        from neurolight.inference.ranks import launched_ranks

        failures = []
        with launched_ranks() as ranks:
            # Ranks share the tiles of one streamed image, or else the images.
            is_shared = _streams(trained, jobs[0])
            for job in jobs if is_shared else jobs[ranks.rank :: ranks.count]:
                try:
                    with open_image(job.image) as image, naming(job.image):
                        self._write(trained, job, image, traces=not (is_shared and ranks.rank))
                except InputError as error:
                    if len(jobs) == 1:
                        raise
                    log.warning("Skipped %s", error)
                    failures.append(error)
        if failures:
            raise InputError(f"{len(failures)} of {len(jobs)} images were skipped; {failures[0]}")

    def _write(self, trained: Run, job: Job, image: io.LazyImage, *, traces: bool) -> None:
        out, overwrite = job.probability, self.overwrite
        if job.tree and self.units == "um":
            Grid.required_of(image)
        probability: AnyVolume
        with ExitStack() as files:
            if out and _streams(trained, job):
                if not self._awaits_tree(job):
                    source = self.identify(job.image)
                    trained.predict_into(out, image, source=source, overwrite=overwrite)
                if job.tree and traces:
                    write_text(_mark_of(out), self._key(job), overwrite=True)
                probability = files.enter_context(io.open_image(out)).voxels
            else:
                voxel_bytes = image.voxels.dtype.itemsize * len(image.channels) + 4
                check_fits(job.image, image.voxels.shape, voxel_bytes)
                probability = trained.predict(image.read())
                if out:
                    write_result(out, probability, image, overwrite=overwrite)
            if out and traces:
                log.info("Wrote %s. Foreground is above %g.", out, trained.model.threshold)
            if job.tree and traces:
                tree = trained.trace(image, probability)
                if self.units == "um":
                    io.write_swc_in_micrometres(job.tree, tree, image, overwrite=overwrite)
                else:
                    io.write_swc(job.tree, tree, spacing=image.spacing, overwrite=overwrite)
                log.info("Wrote %s: %d nodes in %d trees.", job.tree, len(tree), len(tree.roots))
                if out:
                    _mark_of(out).unlink(missing_ok=True)

    def _key(self, job: Job) -> str:
        checkpoints = run_path(self.run) / "checkpoints"
        return digest(self.identify(job.image), self.identify(checkpoints), *self.settings)

    def _awaits_tree(self, job: Job) -> bool:
        if not (job.tree and job.probability and job.probability.exists()):
            return False
        mark = _mark_of(job.probability)
        return mark.is_file() and mark.read_text() == self._key(job)


def plan_jobs(source: Path, out: Path | None, swc: Path | None) -> list[Job]:
    """A job for an image, or for each image of a folder if `out` and `swc` name folders."""
    if out is None and swc is None:
        raise InputError("there is nothing to write; give --out, --swc or both")
    if not is_stored(source):
        raise InputError(f"{source}: no such file or folder; check the path")
    names_a_file = any(io.is_image(path) or io.is_tracing(path) for path in (out, swc) if path)
    if names_a_file or io.is_image(source) or is_zarr(source) or not source.is_dir():
        if out:
            check_image_suffix(out)
        if swc and swc.suffix.lower() != ".swc":
            raise InputError(f"{swc}: one image's tracing is an SWC file; end its name in .swc")
        jobs = [Job(source, out, swc)]
    else:
        images = _images_by_name(source).items()
        jobs = [Job(p, out and out / f"{n}.tif", swc and swc / f"{n}.swc") for n, p in images]
    for job in jobs:
        if job.probability:
            refuse_overlap(job.probability, job.image)
    return jobs


def _images_by_name(folder: Path) -> dict[str, Path]:
    images: dict[str, Path] = {}
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    for path in filter(io.is_image, entries):
        if (first := images.setdefault(bare_name(path), path)) != path:
            raise InputError(f"{path}: would have the outputs of {first.name}; rename one of them")
    if not images:
        raise InputError(f"{folder}: holds no image that can be read; subfolders are not searched")
    if others := [path.name for path in entries if not io.is_image(path)]:
        log.info("Left out, as they are not images: %s", ", ".join(others))
    return images


def _mark_of(probability: Path) -> Path:
    """The file which says that a probability is done, and its tree is still to come."""
    return probability.with_name(f".{probability.name}.untraced")


def _streams(trained: Run, job: Job) -> bool:
    return bool(trained.streams and job.probability and suffix_of(job.probability, STREAMED))
