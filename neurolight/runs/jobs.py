"""Which files `trace` and `predict` write for an image, or for each image of a folder."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from neurolight import io
from neurolight.atomic import refuse_overlap
from neurolight.errors import InputError, LocatedError, naming
from neurolight.io.formats import bare_name, check_image_suffix
from neurolight.io.images.containers import is_stored, is_zarr
from neurolight.morphology import Tree
from neurolight.progress import held_warnings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """One image, and the files to write for it."""

    image: Path
    probability: Path | None
    tree: Path | None
    figure: Path | None = None


def plan_jobs(
    source: Path, out: Path | None, swc: Path | None, figure: Path | None = None
) -> list[Job]:
    """A job for an image, or for each image of a folder if the outputs name folders."""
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
        jobs = [Job(source, out, swc, figure)]
    else:
        if figure and figure.suffix.lower() in (".png", ".pdf", ".svg"):
            raise InputError(f"{figure}: is one picture; for a folder of images, name a folder")
        jobs = [
            Job(
                p,
                out and out / f"{n}.tif",
                swc and swc / f"{n}.swc",
                figure and figure / f"{n}.png",
            )
            for p, n in _names(source).items()
        ]
    for job in jobs:
        for path in filter(None, (job.probability, job.figure)):
            refuse_overlap(path, job.image)
    return jobs


def do_each(
    jobs: Sequence[Job], work: Callable[[Job], None], *, share: slice = slice(None)
) -> None:
    """Of several jobs, one that fails is named, and the rest go on.

    Args:
        share: Those that this process does.
    """
    failures = []
    for job in jobs[share]:
        try:
            with short_of_memory(job.image):
                work(job)
        except InputError as error:
            if len(jobs) == 1:
                raise
            log.warning("Skipped %s", error)
            failures.append(str(error))
    if failures:
        raise InputError(f"{len(failures)} of {len(jobs)} images were skipped; {failures[0]}")


@contextmanager
def short_of_memory(image: Path) -> Iterator[None]:
    """One line if memory runs out, although the work was estimated to fit."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "can't allocate memory" not in str(error):  # torch
            raise
        raise LocatedError(image, "does not fit in this machine's memory; crop it") from None


def traced(job: Job, trace: Callable[[], Tree], remedy: Callable[[], str]) -> Tree:
    """The tree, or an error if it is empty. A tracer that gives up says why in a warning."""
    with held_warnings() as warnings, naming(job.image):
        tree = trace()
    if not len(tree):
        cause = warnings[-1][1] if warnings else "no neurite was found"
        raise LocatedError(job.image, f"{cause}; {remedy()}")
    for logger, message in warnings:
        logging.getLogger(logger).warning("%s", message)
    return tree


def write_tree(
    path: Path, tree: Tree, image: io.Image | io.LazyImage, *, units: str, overwrite: bool
) -> None:
    """In "voxel" or "um". The header states only the voxel sizes that are known."""
    if units == "um":
        io.write_swc_in_micrometres(path, tree, image, overwrite=overwrite)
    else:
        io.write_swc(path, tree, spacing=image.known_sizes, overwrite=overwrite)


def _names(folder: Path) -> dict[Path, str]:
    """What each image's outputs are called: its name, with its suffix if another shares it."""
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    if not (images := [*filter(io.is_image, entries)]):
        raise InputError(f"{folder}: holds no image that can be read; subfolders are not searched")
    if others := [path.name for path in entries if not io.is_image(path)]:
        log.info("Left out, as they are not images: %s", ", ".join(others))
    taken = Counter(name.casefold() for path in images for name in (bare_name(path), path.name))
    return {p: p.name if taken[bare_name(p).casefold()] > 1 else bare_name(p) for p in images}
