"""Another tool's output as a method, so that it is scored exactly as ours are."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from neurolight import io
from neurolight.arrays import Mask, Volume
from neurolight.data import CubeDataModule, Entry, StoredVolume
from neurolight.data.labels.alignment import find_misplacement
from neurolight.data.labels.grids import on_image_grid
from neurolight.data.manifest.outputs import find_outputs, tracings_at
from neurolight.data.volumes import MIN_RADIUS
from neurolight.errors import InputError
from neurolight.filters.stacks import label_background
from neurolight.methods.evaluation.cases import Output
from neurolight.methods.method import Method
from neurolight.morphology import Tree, rasterise
from neurolight.morphology.tree import concatenate_trees
from neurolight.progress import silenced

log = logging.getLogger(__name__)

_MOST_CLASSES = 63
"""Integer images that never exceed this hold classes or instances, and not probabilities."""

_CLEAR_GAIN = 0.3
_PLACEMENT_FLAGS = ("--model.units", "--model.flip_y")


class Submission(Method):
    """Reads each volume's mask, probability or tracing from a folder. `submit` makes a run of it.

    Args:
        folder: Its files are named by the volumes' ids, or by their images.
        channel: Of probabilities with several channels, the foreground's.
        axes: The images' axes, such as "CZYX", in place of what their files say.
        units: Of the tracings' coordinates. A unit in a file's header outranks "voxel".
        flip_y: Whether the tracings' y runs from the image's last row to its first.

    Attributes:
        missing: The ids of the volumes that have no file, and count as empty.
        has_probabilities: Whether any image is more than a mask.
    """

    trains_on_labels = False

    def __init__(
        self,
        folder: Path,
        *,
        threshold: float | None = None,
        channel: int | None = None,
        axes: str | None = None,
        units: Literal["voxel", "um"] = "voxel",
        flip_y: bool = False,
    ) -> None:
        super().__init__(threshold=threshold)
        self.folder = Path(folder)
        self.missing: list[str] = []
        self.has_probabilities = False
        self._channel, self._axes, self._units, self._flip_y = channel, axes, units, flip_y
        self._images: dict[str, Path] = {}
        self._tracings: dict[str, Path] = {}
        self._largest_integer = 0

    def match(self, data: CubeDataModule) -> None:
        """Find and check the file of each volume that is to be scored."""
        scored = [*data.scored("val"), *data.scored("test")]
        ids, entries = [v.entry.id for v in scored], [v.entry for v in data.all_volumes]
        self._tracings, self._images = find_outputs(self.folder, entries, ids)
        self._check_images([volume for volume in scored if volume.entry.id in self._images])
        if self._tracings and self._tracings.keys() <= self._images.keys():
            # Where the tool writes both, our tracer must not stand in for a tracing that it lacks.
            self._images = {name: self._images[name] for name in self._tracings}
        self.missing = [name for name in ids if name not in self._tracings | self._images]
        if self.missing == ids:
            raise InputError(
                f"{self.folder}: has no file for any val or test volume; "
                f"name each by its id, as in {ids[0]}.swc or {ids[0]}.tif"
            )
        if self.missing:
            names = ", ".join(self.missing)
            log.warning("%s: has no file for %s; each counts as empty.", self.folder, names)
        val = [volume.entry.id for volume in scored if volume.entry.split == "val"]
        if self.chooses_threshold and self._images.keys().isdisjoint(val):
            raise InputError(
                f"{self.folder}: has no probability of a val volume to choose a threshold on; "
                "add them, or give --model.threshold"
            )
        for volume in scored:
            if volume.entry.id in self._tracings:
                for path in tracings_at(self._tracings[volume.entry.id]):
                    self._check_tracing(volume, path)

    @property
    def chooses_threshold(self) -> bool:
        return self.has_probabilities and super().chooses_threshold

    def predict_volume(self, image: io.Image) -> Volume:
        raise InputError(f"the output in {self.folder} is another tool's; run that on new images")

    def predict_stored(self, volume: StoredVolume) -> Output:
        name, tree = volume.entry.id, self._tracing(volume)
        if name in self._images:
            return Output(self._probability(volume), tree if name in self._tracings else None)
        mask = rasterise(tree, volume.image.shape, volume.image.spacing, min_radius=MIN_RADIUS)
        return Output(mask.astype(np.float32), tree)

    def _probability(self, volume: StoredVolume) -> Volume:
        if _is_mask(voxels := self._image(volume)):
            return (voxels != 0).astype(np.float32)
        if voxels.dtype.kind == "f":
            return voxels.astype(np.float32)
        full = 255 if self._largest_integer <= 255 else np.iinfo(voxels.dtype).max
        return (voxels / full).astype(np.float32)

    def _image(self, volume: StoredVolume) -> Volume:
        path, shape = self._images[volume.entry.id], volume.image.shape
        output = io.read_image(path, channel=self._channel, axes=self._axes)
        voxels = output.voxels
        if output.placement is not None:
            with silenced("neurolight.io"), volume.decided.open_image() as image:
                voxels = on_image_grid(path, output, volume.entry.image, image)
        if voxels.shape != shape:
            raise InputError(
                f"{path}: has the shape {voxels.shape}, but the image of {volume.entry.id} has "
                f"{shape}; save it on the image's grid, with its axes in that order"
            )
        return voxels

    def _tracing(self, volume: StoredVolume) -> Tree:
        if volume.entry.id not in self._tracings:
            return Tree.empty()
        trees = []
        for path in tracings_at(self._tracings[volume.entry.id]):
            placement = self._as_label(volume, path).placement(volume.image.spacing)
            trees.append(placement.apply(io.read_tracing(path), volume.image.shape))
        return concatenate_trees(trees)

    def _as_label(self, volume: StoredVolume, path: Path) -> Entry:
        return replace(
            volume.decided,
            label=path,
            other_labels=(),
            label_units=self._units,
            units_are_given=False,
            flip_y=self._flip_y,
        )

    def _check_images(self, volumes: Sequence[StoredVolume]) -> None:
        largest: dict[Path, int] = {}
        for volume in volumes:
            path, voxels = self._images[volume.entry.id], self._image(volume)
            if _is_mask(voxels):
                _check_mask(path, voxels != 0, volume)
                continue
            if np.array_equal(voxels, volume.image[...]):
                log.info("Left out, as it is the tool's input: %s", path.name)
                del self._images[volume.entry.id]
                continue
            if voxels.max() > 1 and label_background(voxels) is not None:
                raise _several_values(path, voxels.max())
            self.has_probabilities = True
            low, high = voxels.min(), voxels.max()
            if low < 0 or (voxels.dtype.kind == "f" and high > 1):
                raise InputError(
                    f"{path}: runs from {low:g} to {high:g}, so it is neither a mask nor a "
                    "probability; save it from 0 to 1, or over an unsigned type's whole range"
                )
            if voxels.dtype.kind != "f":
                largest[path] = int(high)
        self._largest_integer = max(largest.values(), default=0)
        if 0 < self._largest_integer <= _MOST_CLASSES:
            raise _several_values(next(iter(largest)), self._largest_integer)

    def _check_tracing(self, volume: StoredVolume, path: Path) -> None:
        """A tracing in other units would score near 0, and pass for a poor one."""
        image = volume.image
        if (tree := io.read_tracing(path)).length and not image.is_blank:
            (label := self._as_label(volume, path)).check_units()
            stated = label.placement(image.spacing)
            spacing = volume.known_spacing
            fault = find_misplacement(tree, stated, image.lazy, spacing, keys=_PLACEMENT_FLAGS)
            if fault and "it fits" in fault:
                raise InputError(f"{path}: {fault}")
            if fault:  # it may simply be a poor one
                log.warning("%s: %s", path, fault)


def _several_values(path: Path, largest: float) -> InputError:
    return InputError(
        f"{path}: has several values up to {largest:.10g}, like classes or instances; "
        "save it with 0 for background and 1 or 255 for neurites"
    )


def _is_mask(voxels: Volume) -> bool:
    high = voxels.max()
    is_faint = voxels.dtype.kind == "f" and 0 < high < 1
    return not is_faint and bool(((voxels == 0) | (voxels == high)).all())


def _check_mask(path: Path, mask: Mask, volume: StoredVolume) -> None:
    """A mask that was saved another way round would score near 0, and pass for a poor one."""
    label = volume.label[...]

    def dice(other: Mask) -> float:
        both = np.count_nonzero(other & label) if other.shape == label.shape else 0
        return 2 * both / (np.count_nonzero(other) + np.count_nonzero(label) or 1)

    ways = {
        "inverted": ~mask,
        "flipped in y": np.flip(mask, -2),
        "saved with x and y swapped": np.swapaxes(mask, -1, -2),
    }
    fits = {way: dice(other) for way, other in ways.items()}
    if fits[way := max(fits, key=fits.__getitem__)] > dice(mask) + _CLEAR_GAIN:
        raise InputError(
            f"{path}: is {way}, as it fits its label far better the other way round; "
            "save it as the image lies, with 0 for background"
        )
