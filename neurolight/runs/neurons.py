"""What `trace` and `predict` do round the tracer: seeds, the excluded area, and the files."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from neurolight import figures
from neurolight.arrays import Mask, Points, Volume
from neurolight.atomic import refuse_existing
from neurolight.data.labels.grids import on_image_grid
from neurolight.errors import LocatedError, naming
from neurolight.filters.exclusion import with_ground, with_level
from neurolight.io import LazyImage, read_image, read_seeds
from neurolight.io.images.hyperstack import SeveralChannels
from neurolight.io.tracings import swc
from neurolight.io.tracings.coordinates import Grid
from neurolight.morphology import Tree, measure_neurons, split_neurons
from neurolight.morphology.neurons import cut_out
from neurolight.morphology.tree import concatenate_trees
from neurolight.progress import held_warnings, silenced
from neurolight.runs.jobs import Job
from neurolight.volumes.blocks import LazyVolume

log = logging.getLogger(__name__)

FIGURE_BYTES = 36
"""What drawing a figure needs for each pixel of one plane."""


@dataclass(frozen=True, eq=False)
class Field:
    """An image as it is traced, with bright neurites and background in its excluded voxels.

    Attributes:
        seeds: In its voxels, (K, 3).
    """

    image: LazyImage
    excluded: Mask | None
    seeds: Points | None


@dataclass(frozen=True)
class NeuronWriter:
    """Readies a job's image for the tracer, and writes the neurons that it finds.

    Attributes:
        units: Of the trees and of `min_length`, "voxel" or "um".
        min_length: A shorter tree is dropped, unless a seed roots it.
        split: Write a folder with a file for each neuron, in place of one file.
        written: The tracings so far.
    """

    units: str = "voxel"
    min_length: float = 0.0
    seed_units: str | None = None
    split: bool = False
    overwrite: bool = False
    written: list[Path] = field(default_factory=list)

    def refuse_existing(self, job: Job) -> None:
        if job.tree and self.split:
            swc.refuse_existing_folder(swc.folder_for(job.tree), overwrite=self.overwrite)
        elif job.tree:
            refuse_existing(job.tree, overwrite=self.overwrite)
        if job.figure:
            refuse_existing(job.figure, overwrite=self.overwrite)

    def prepare(
        self,
        job: Job,
        image: LazyImage,
        brighten: Callable[[LazyImage], LazyImage],
        *,
        streams: bool,
    ) -> Field:
        """Raise for a fault in the seeds, the mask or the spacing, before any long work.

        Args:
            streams: Whether the image must stay in its file.
        """
        if job.tree and self.units == "um":
            with naming(job.image):
                Grid.required_of(image)
        if (excluded := _read_excluded(job, image)) is not None:
            fill = with_level if streams else lambda voxels, at: _held(with_ground(voxels[...], at))
            image = _each_channel(image, lambda voxels: fill(voxels, excluded))
        image = brighten(image)
        image = image if streams else _each_channel(image, lambda voxels: _held(voxels[...]))
        if job.seeds is None:
            return Field(image, excluded, None)
        if job.seeds.is_dir():
            raise LocatedError(job.image, f"has no file of seeds in {job.seeds}; name one after it")
        seeds = read_seeds(job.seeds, image, units=self.seed_units)
        voxels = np.rint(seeds[:, -image.voxels.ndim :]).astype(np.int64)
        if excluded is not None and (is_in := excluded[tuple(voxels.T)]).any():
            raise LocatedError(
                job.seeds, f"point {is_in.argmax() + 1} is excluded by {job.exclude}; remove it"
            )
        return Field(image, excluded, seeds)

    def write(
        self, job: Job, field: Field, trace: Callable[[], Tree], remedy: Callable[[], str]
    ) -> None:
        """Trace, and write the tracing and its figure. Finding nothing is an error."""
        assert job.tree is not None
        # A tracer that gives up says why in a warning.
        # The width that it found is news here, as it would not be for each volume of a run.
        width = silenced("neurolight.morphology.arbors", below=logging.DEBUG)
        with held_warnings() as warnings, naming(job.image), width:
            tree = trace()
        tree = tree if field.excluded is None else cut_out(tree, field.excluded)
        if not len(tree):
            cause = warnings[-1][1] if warnings else "no neurite was found"
            raise LocatedError(job.image, f"{cause}; {remedy()}")
        for logger, message in warnings:
            logging.getLogger(logger).warning("%s", message)

        tree, summary = self._numbered(job, tree, field)
        placed, target = swc.on_image(tree, field.image, self.units), job.tree
        if self.split:
            target = swc.folder_for(target)
            self.written.extend(swc.write_each(target, *placed, overwrite=self.overwrite))
        else:
            swc.write(target, *placed, overwrite=self.overwrite)
            self.written.append(target)
        log.info("Wrote %s: %s", target, summary)
        if job.figure:
            figures.draw_neurons(
                job.figure,
                tree,
                field.image.voxels,
                excluded=field.excluded,
                title=job.image.name,
                overwrite=self.overwrite,
            )
            log.info("Wrote %s", job.figure)

    def _numbered(self, job: Job, tree: Tree, field: Field) -> tuple[Tree, str]:
        """The trees that are kept, in the order of their numbers, and a few words on them."""
        spacing = field.image.spacing if self.units == "um" else None
        rows, neurons = measure_neurons(tree, spacing, sholl_step=1e9), split_neurons(tree)
        somata = sum(row.soma is not None for row in rows)
        seeded: list[int] = []
        if field.seeds is not None and somata:
            centres = [neuron.points[0] for neuron in neurons[:somata]]
            seeded = linear_sum_assignment(cdist(field.seeds, centres))[1].tolist()
        if field.seeds is not None and len(seeded) < len(field.seeds):
            log.warning("%s: only %d of its seeds root a tree", job.seeds, len(seeded))
        others = [n for n, row in enumerate(rows) if row.length >= self.min_length]
        others.sort(key=lambda n: (n >= somata, -rows[n].length))
        unit = "um" if spacing else "voxels"
        if not (kept := list(dict.fromkeys(seeded + others))):
            longest = max(row.length for row in rows)
            raise LocatedError(
                job.image, f"its longest tree is {longest:.4g} {unit} long; lower --min-length"
            )
        summary = (
            f"{len(kept)} tree{'s' * (len(kept) > 1)}, {sum(n < somata for n in kept)} with a "
            f"soma, {sum(rows[n].length for n in kept):.0f} {unit} long"
        )
        if len(kept) < len(rows):
            summary += f"; {len(rows) - len(kept)} dropped by --min-length"
        return concatenate_trees([neurons[n] for n in kept]), summary


def _read_excluded(job: Job, image: LazyImage) -> Mask | None:
    """Where the job's mask is not 0. A 2D mask serves every plane."""
    if (path := job.exclude) is None:
        return None
    shape = image.voxels.shape
    try:
        stored = read_image(path)
    except SeveralChannels as error:
        raise LocatedError(path, "is a mask with colours or channels; save it as grey") from error
    mask = on_image_grid(path, replace(stored, voxels=stored.voxels != 0), job.image, image)
    if mask.shape not in (shape, shape[-2:]):
        raise LocatedError(
            path,
            f"has the shape {mask.shape}, but {job.image.name} has {shape}; give a mask of that "
            "shape, or of one plane",
        )
    if mask.all():
        raise LocatedError(path, "excludes the whole image; it must be 0 where neurites are traced")
    log.info("%s: %.3g%% of it is excluded by %s", job.image, 100 * mask.mean(), path)
    return np.broadcast_to(mask, shape) if mask.any() else None


def _each_channel(image: LazyImage, change: Callable[[LazyVolume], LazyVolume]) -> LazyImage:
    first, *others = map(change, image.channels)
    return replace(image, voxels=first, other_channels=tuple(others))


def _held(voxels: Volume) -> LazyVolume:
    return LazyVolume(voxels.shape, voxels.dtype, voxels.__getitem__)
