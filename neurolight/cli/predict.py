"""`neurolight predict`"""

from __future__ import annotations

import logging
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from neurolight.atomic import refuse_existing, refuse_overlap, write_text
from neurolight.cli.image_options import add_image_options, identify, open_image_as_told
from neurolight.cli.overrides import accept_overrides, add_trust_option, read_overrides
from neurolight.errors import InputError, naming
from neurolight.shipped import run_path

if TYPE_CHECKING:
    from neurolight.runs import Run
    from neurolight.volumes.blocks import AnyVolume

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    image: Path
    probability: Path | None
    tree: Path | None


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "run", type=Path, metavar="RUN", help="a finished run folder, or generalist"
    )
    parser.add_argument(
        "image",
        type=Path,
        metavar="IMAGE",
        help="one image, or a folder of images if --out and --swc name folders",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the probability, as .tif, or streamed as .h5 or .zarr",
    )
    parser.add_argument("--swc", type=Path, metavar="FILE", help="the traced tree, in voxels")
    parser.add_argument(
        "--fast", action="store_true", help="skip what holds no signal; it may miss faint neurites"
    )
    add_image_options(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace existing files")
    accept_overrides(parser, manifest=False)
    add_trust_option(parser)


def run(args: Namespace) -> None:
    if args.fast:
        args.overrides = ["--model.tiler.skip_empty=true", *args.overrides]
    overrides = read_overrides(args)
    jobs = _plan(args.image, args.out, args.swc)
    for job in jobs:
        for path in filter(None, (None if _awaits_tree(job, args) else job.probability, job.tree)):
            refuse_existing(path, overwrite=args.overwrite)

    from neurolight.inference.ranks import launched_ranks
    from neurolight.runs import load_run

    trained, failures = load_run(args.run, overrides, trust=args.trust_config), []
    with launched_ranks() as ranks:
        # Ranks share the tiles of one streamed image, or else the images.
        if _streams(trained, jobs[0]):
            return _predict(trained, jobs[0], args, traces=ranks.rank == 0)
        for job in jobs[ranks.rank :: ranks.count]:
            try:
                _predict(trained, job, args, traces=True)
            except InputError as error:
                if len(jobs) == 1:
                    raise
                log.warning("Skipped %s", error)
                failures.append(error)
    if failures:
        raise InputError(f"{len(failures)} of {len(jobs)} images were skipped; {failures[0]}")
    return None


def _plan(source: Path, out: Path | None, swc: Path | None) -> list[_Job]:
    from neurolight import io
    from neurolight.io.formats import check_image_suffix

    if out is None and swc is None:
        raise InputError("there is nothing to write; give --out, --swc or both")
    if not source.exists():
        raise InputError(f"{source}: no such file or folder; check the path")
    names_a_file = any(io.is_image(path) or io.is_tracing(path) for path in (out, swc) if path)
    if names_a_file or io.is_image(source) or not source.is_dir():
        if out:
            check_image_suffix(out)
        if swc and swc.suffix.lower() != ".swc":
            raise InputError(f"{swc}: one image's tracing is an SWC file; end its name in .swc")
        jobs = [_Job(source, out, swc)]
    else:
        images = _images_by_name(source).items()
        jobs = [_Job(p, out and out / f"{n}.tif", swc and swc / f"{n}.swc") for n, p in images]
    for job in jobs:
        if job.probability:
            refuse_overlap(job.probability, job.image)
    return jobs


def _images_by_name(folder: Path) -> dict[str, Path]:
    from neurolight import io
    from neurolight.io.formats import bare_name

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


def _mark(job: _Job, args: Namespace) -> tuple[Path, str]:
    """A file and its text, which say that the probability is done and the tree is still to come."""
    from neurolight.digests import digest

    assert job.probability is not None
    key = digest(
        identify(job.image, args),
        identify(run_path(args.run) / "checkpoints", args),
        args.overrides,
        *(args.spacing or ()),
    )
    return job.probability.with_name(f".{job.probability.name}.untraced"), key


def _awaits_tree(job: _Job, args: Namespace) -> bool:
    if not (job.tree and job.probability and job.probability.exists()):
        return False
    mark, key = _mark(job, args)
    return mark.is_file() and mark.read_text() == key


def _streams(trained: Run, job: _Job) -> bool:
    from neurolight.io.formats import STREAMED, suffix_of

    return bool(trained.streams and job.probability and suffix_of(job.probability, STREAMED))


def _predict(trained: Run, job: _Job, args: Namespace, *, traces: bool) -> None:
    from neurolight import io
    from neurolight.io.limits import check_fits

    usual = (
        trained.config["data"]["preprocessing"]["channels"] or trained.model.preprocessing.channels
    )
    opened = open_image_as_told(job.image, args, usual_channels=usual)
    with opened as image, ExitStack() as files, naming(job.image):
        probability: AnyVolume
        if job.probability and _streams(trained, job):
            if not _awaits_tree(job, args):
                source, overwrite = identify(job.image, args), args.overwrite
                trained.predict_into(job.probability, image, source=source, overwrite=overwrite)
            if job.tree and traces:
                write_text(*_mark(job, args), overwrite=True)
            probability = files.enter_context(io.open_image(job.probability)).voxels
        else:
            voxel_bytes = image.voxels.dtype.itemsize * len(image.channels) + 4
            check_fits(job.image, image.voxels.shape, voxel_bytes)
            probability = trained.predict(image.read())
            if job.probability:
                written = io.Image(probability, image.spacing)
                io.write_image(job.probability, written, overwrite=args.overwrite)
        if job.probability and traces:
            log.info("Wrote %s. Foreground is above %g.", job.probability, trained.model.threshold)
        if job.tree and traces:
            tree = trained.trace(image, probability)
            io.write_swc(job.tree, tree, spacing=image.spacing, overwrite=args.overwrite)
            log.info("Wrote %s: %d nodes in %d trees.", job.tree, len(tree), len(tree.roots))
            if job.probability:
                _mark(job, args)[0].unlink(missing_ok=True)
