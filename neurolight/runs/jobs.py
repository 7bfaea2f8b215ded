"""Which files `trace` and `predict` write for an image, or for each image of a folder."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from neurolight import io
from neurolight.atomic import refuse_overlap
from neurolight.data.manifest.outputs import owner_of
from neurolight.errors import InputError, LocatedError, name_some
from neurolight.io.formats import bare_name, check_image_suffix
from neurolight.io.images.containers import is_stored, is_zarr
from neurolight.io.tracings.seeds import is_seed_file

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """One image, the files to write for it, and those that guide its tracing.

    Attributes:
        seeds: A file of points, or the folder of such files that has none for this image.
    """

    image: Path
    probability: Path | None
    tree: Path | None
    figure: Path | None = None
    seeds: Path | None = None
    exclude: Path | None = None


def plan_jobs(
    source: Path,
    out: Path | None,
    swc: Path | None,
    figure: Path | None = None,
    *,
    seeds: Path | None = None,
    exclude: Path | None = None,
) -> list[Job]:
    """A job for an image, or for each image of a folder if the outputs name folders."""
    if out is None and swc is None:
        raise InputError("there is nothing to write; give --out, --swc or both")
    for path in filter(None, (source, seeds, exclude)):
        if not is_stored(path):
            raise InputError(f"{path}: no such file or folder; check the path")
    if is_one := not _holds_images(source) or any(map(_is_named, filter(None, (out, swc)))):
        names = {source: bare_name(source.absolute())}
        if out:
            check_image_suffix(out)
        if swc and swc.suffix.lower() != ".swc" and not is_folder(swc, source):
            raise InputError(f"{swc}: one image's tracing is an SWC file; end its name in .swc")
        if figure and not is_folder(figure, source):
            from neurolight.figures.canvas import check_figure_suffix

            check_figure_suffix(figure)
    else:
        names = _names(source)
        if figure and not is_folder(figure, source):
            raise InputError(f"{figure}: is one picture; for a folder of images, name a folder")
        if seeds and not seeds.is_dir():
            raise InputError(
                f"{seeds}: is one image's seeds; for a folder of images, name a folder"
            )

    def named(path: Path | None, name: str) -> Path | None:
        return path / name if path and is_folder(path, source) else path

    points = _paired(seeds, names, is_seed_file)
    is_sliced = is_one and source.is_dir()
    masks = _paired(exclude, names, io.is_image, may_be_slices=is_sliced)
    jobs = [
        Job(
            image,
            out if is_one else named(out, f"{name}.tif"),
            named(swc, f"{name}.swc"),
            named(figure, f"{name}.png"),
            points.get(image, seeds),
            masks.get(image),
        )
        for image, name in names.items()
    ]
    for job in jobs:
        for path in filter(None, (job.probability, job.figure)):
            refuse_overlap(path, job.image)
        for guide in filter(None, (job.seeds, job.exclude)):
            if guide.resolve() in (
                p.resolve() for p in (job.probability, job.tree, job.figure) if p
            ):
                raise InputError(f"{guide}: would be replaced by an output; choose another name")
    return jobs


def is_folder(output: Path, source: Path) -> bool:
    """Whether an output's name is that of a folder. For one image, a new one has no suffix."""
    if _is_named(output) or output.suffix.lower() in (".pdf", ".svg"):
        return False
    return _holds_images(source) or output.is_dir() or not output.suffix


def do_each(
    jobs: Sequence[Job],
    work: Callable[[Job], None],
    *,
    share: slice = slice(None),
    finish: Callable[[], None] = lambda: None,
) -> None:
    """Of several jobs, one that fails is named, and the rest go on.

    Args:
        share: Those that this process does.
        finish: Is called after the last, even if some have failed.
    """
    failures = []
    for job in jobs[share]:
        try:
            with short_of_memory(job.image):
                work(job)
        except InputError as error:
            if len(jobs) > 1:
                log.warning("Skipped %s", error)
            failures.append(str(error))
    finish()
    if failures:
        skipped = f"{len(failures)} of {len(jobs)} images were skipped; " * (len(jobs) > 1)
        raise InputError(skipped + failures[0])


@contextmanager
def short_of_memory(image: Path) -> Iterator[None]:
    """One line if memory runs out, although the work was estimated to fit."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "can't allocate memory" not in str(error):  # torch
            raise
        raise LocatedError(image, "does not fit in this machine's memory; crop it") from None


def _is_named(path: Path) -> bool:
    return io.is_image(path) or io.is_tracing(path)


def _holds_images(path: Path) -> bool:
    return path.is_dir() and not (io.is_image(path) or is_zarr(path))


def _paired(
    given: Path | None,
    names: dict[Path, str],
    is_wanted: Callable[[Path], bool],
    *,
    may_be_slices: bool = False,
) -> dict[Path, Path]:
    """For each image, the file given, or a folder's file that is named after it."""
    if given is None or not _holds_images(given):
        return dict.fromkeys(names, given) if given else {}
    spellings = {unicodedata.normalize("NFC", name): name for name in names.values()}
    files: dict[str | None, list[Path]] = {}
    for path in sorted(filter(is_wanted, given.glob("[!.]*"))):
        files.setdefault(owner_of(path.name, spellings), []).append(path)
    paired = {}
    for image, name in names.items():
        own = files.get(name, [])
        own = [path for path in own if name in (path.stem, bare_name(path))] or own
        if own[1:]:
            raise InputError(f"{own[1]}: is a second file for {name}, beside {own[0]}; remove one")
        if own:
            paired[image] = own[0]
    if not paired and may_be_slices:
        return dict.fromkeys(names, given)
    if not paired:
        raise InputError(f"{given}: holds no file that is named after {name_some(names.values())}")
    if len(names) > 1 and (strays := [path.name for path in files.get(None, [])]):
        log.warning("%s: left out, as they are named after no image: %s", given, name_some(strays))
    if lacking := [name for image, name in names.items() if image not in paired]:
        log.info("%s: holds no file for %s", given, name_some(lacking))
    return paired


def _names(folder: Path) -> dict[Path, str]:
    """What each image's outputs are called: its name, with its suffix if another shares it."""
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    if not (images := [*filter(io.is_image, entries)]):
        raise InputError(f"{folder}: holds no image that can be read; subfolders are not searched")
    if others := [path.name for path in entries if not io.is_image(path)]:
        log.info("Left out, as they are not images: %s", ", ".join(others))
    taken = Counter(name.casefold() for path in images for name in (bare_name(path), path.name))
    return {p: p.name if taken[bare_name(p).casefold()] > 1 else bare_name(p) for p in images}
