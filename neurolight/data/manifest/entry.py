"""One row of a manifest: a volume, its annotations, and how to read them."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from neurolight import io, morphology
from neurolight.arrays import Mask, Spacing
from neurolight.data.labels.alignment import Placement, place_tracing
from neurolight.data.labels.mask_alignment import mask_fit
from neurolight.data.labels.mask_values import Values
from neurolight.data.labels.masks import ImageLayout, MaskFile, open_mask_file
from neurolight.errors import InputError, naming
from neurolight.io import Image, LazyImage
from neurolight.io.formats import read_coordinates
from neurolight.io.tracings.coordinates import is_outside, nodes_outside
from neurolight.morphology.tree import Tree, concatenate_trees
from neurolight.progress import silenced
from neurolight.volumes.blocks import LazyVolume

Split: TypeAlias = Literal["train", "val", "test"]
SPLIT_WORDS: dict[str, Split] = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}

_LARGEST_COMPARED = 1 << 28
"""Voxels. The label of a larger image has no say in whether its neurites are dark."""


@dataclass(frozen=True)
class Entry:
    """A volume of a dataset. Its files are opened only by the methods that read them.

    Attributes:
        split_is_drawn: Whether the manifest left the split open.
        label: A mask or a tracing.
        soma: A mask of the cell bodies, which is added to the label.
        ignore: A mask of the voxels that count neither in the loss nor in any score.
        group: Volumes of one group are not independent, and a seeded split keeps them together.
        spacing: Micrometres, (z, y, x), with None where the manifest does not say.
        label_units: The unit of a tracing's coordinates and radii.
        flip_y: Whether a tracing's y runs from the image's last row to its first.
        channel: Which of the image's channels, from 0. It is the one that is traced and drawn.
        axes: The image's axes, such as "ZCYX", in place of what its file says.
        metadata: The manifest's other columns.
        source: The manifest and its line, for messages.
        fold: In a cross-validation, the fold in which it is tested.
        other_channels: Those that a network takes after `channel`.
        invert: Whether the neurites are dark on a light ground. With None, the image and its
            label decide.
        units_are_given: Whether a `label_units` of "voxel" outranks the tracing's header.
        label_values: Which values of a label that is a mask are neurite, such as "2" or "1+".
        ignore_values: Which of its values are ignored. Beside a tracing, those of `ignore`.
        other_labels: Further tracings of the same image, which make one label with `label`.
        other_images: The files of channels 1, 2 and so on, where `image` holds only channel 0.
    """

    id: str
    image: Path
    split: Split
    label: Path | None = None
    soma: Path | None = None
    ignore: Path | None = None
    group: str | None = None
    spacing: tuple[float | None, ...] = (None, None, None)
    label_units: Literal["voxel", "um"] = "voxel"
    flip_y: bool = False
    channel: int | None = None
    axes: str | None = None
    metadata: dict[str, str] = field(default_factory=dict, hash=False)
    split_is_drawn: bool = False
    source: str = field(default="", compare=False, repr=False)
    fold: int | None = None
    other_channels: tuple[int, ...] = ()
    invert: bool | None = None
    units_are_given: bool = field(default=False, compare=False)
    label_values: str | None = None
    ignore_values: str | None = None
    other_labels: tuple[Path, ...] = ()
    other_images: tuple[Path, ...] = ()

    @property
    def labels(self) -> tuple[Path, ...]:
        """`label`, and then the other tracings."""
        return () if self.label is None else (self.label, *self.other_labels)

    @property
    def ignore_sources(self) -> tuple[Path, ...]:
        """The files that say what is ignored: `ignore`, and the label if `ignore_values` is set."""
        return tuple(filter(None, (self.ignore, self._label_mask if self.ignore_values else None)))

    @property
    def channels(self) -> tuple[int, ...]:
        """All that the row names."""
        return () if self.channel is None else (self.channel, *self.other_channels)

    def with_channels(self, channels: Sequence[int]) -> Self:
        """The same row, reading these channels."""
        return replace(self, channel=channels[0], other_channels=tuple(channels[1:]))

    def read_image(self) -> Image:
        """The image, with the manifest's spacing, else the file's, else 1."""
        with self.open_image() as image:
            return image.read()

    @contextmanager
    def open_image(self) -> Iterator[LazyImage]:
        """As `read_image`, but the voxels are read only as they are sliced."""
        with self._opened_bright() as image:
            yield replace(image, spacing=image.spacing or (1.0,) * image.voxels.ndim)

    def has_dark_neurites(self) -> bool:
        """`invert`, or where that is None, what the image and the label show."""
        if self.invert is not None:
            return self.invert
        from neurolight.data.polarity import is_dark  # It loads numba.

        plain = replace(self, invert=False)
        with silenced("neurolight"), plain.open_image() as image:
            return is_dark(image.voxels, partial(plain._label_fit, image))

    def placement(self, spacing: Spacing) -> Placement:
        """How the tracing's coordinates become voxels: by `label_units`, or else by its header."""
        path = self._required_label()
        units = self.label_units if self.units_are_given or self.label_units == "um" else None
        return place_tracing(path, self._opened_bright, spacing, units=units, flip_y=self.flip_y)

    def check_units(self) -> None:
        """Raise if the tracing is said to be in micrometres, and the voxels' size is not known."""
        if self.label_units != "um" or read_coordinates(self._required_label()).grid:
            return
        with self._opened() as image:
            if None in image.known_sizes:
                raise InputError(
                    f"{self.label}: is in micrometres, but the spacing of {self.image.name} is not "
                    "known along every axis; fill in the spacing columns"
                )

    def read_tracing(self, shape: Sequence[int], spacing: Spacing) -> Tree:
        """The label's tree in the voxels of an image of `shape`; flat if that is 2D."""
        self._required_label()
        trees = []
        for label in self.labels:
            one = replace(self, label=label)
            with naming(self.source or self.id):
                tree = io.read_tracing(label)
                trees.append(one.placement(spacing).apply(tree, tuple(shape)))
                one._check_inside(trees[-1], tuple(shape))
        return concatenate_trees(trees)

    def read_label_mask(self, shape: Sequence[int]) -> Mask:
        """The label, where it is a mask."""
        with naming(self.source or self.id), self.open_mask(self._required_label(), shape) as mask:
            return mask[...]

    def read_ignore(self, shape: Sequence[int]) -> Mask | None:
        """The voxels to ignore, where the row names a mask or values."""
        if not self.ignore_sources:
            return None
        with self.open_ignore(shape) as mask:
            return mask[...]

    @contextmanager
    def open_mask(self, path: Path, shape: Sequence[int]) -> Iterator[LazyVolume]:
        """One of the row's masks, unread."""
        chosen, ignored = self._values
        with self.open_mask_file(path, shape) as file:
            if path == self.label:
                yield file.marked(chosen, ignored)
            elif path == self.soma:
                yield file.instances()
            elif self._label_mask:
                remedy = "save it with 0 for what counts, or use the label's own ignore_values"
                yield file.marked(Values(), Values(), remedy=remedy)
            else:
                remedy = "say in a column ignore_values which of them are ignored"
                yield file.marked(ignored, Values(), remedy=remedy)

    @contextmanager
    def open_ignore(self, shape: Sequence[int]) -> Iterator[LazyVolume]:
        """As `read_ignore`, for a row that has `ignore_sources`, but unread."""
        with ExitStack() as files:
            masks = []
            if self.ignore and not (self.ignore_values and self.ignore == self._label_mask):
                masks.append(files.enter_context(self.open_mask(self.ignore, shape)))
            if self.ignore_values and self._label_mask:
                file = files.enter_context(self.open_mask_file(self._label_mask, shape))
                masks.append(file.ignored(*self._values))
            yield replace(masks[0], read=lambda at: np.any([m.read(at) for m in masks], axis=0))

    @property
    def _values(self) -> tuple[Values, Values]:
        chosen = Values.parse(self.label_values, "label_values")
        return chosen, Values.parse(self.ignore_values, "ignore_values")

    @property
    def _label_mask(self) -> Path | None:
        return None if self.label is None or io.is_tracing(self.label) else self.label

    @contextmanager
    def open_mask_file(self, path: Path, shape: Sequence[int]) -> Iterator[MaskFile]:
        """One of the row's masks with all its values, unread."""
        channel = None if self.other_images else self.channel
        layout = ImageLayout(self.image, tuple(shape), self.axes, channel, self._opened)
        with naming(self.source or self.id), open_mask_file(path, layout) as file:
            yield file

    def _label_fit(self, image: LazyImage) -> float:
        shape, spacing = image.voxels.shape, image.spacing
        if self.label is None or image.voxels.size > _LARGEST_COMPARED or spacing is None:
            return 0.5
        try:
            if self._label_mask:
                return mask_fit(self.read_label_mask(shape), image.voxels)
            tree = self.read_tracing(shape, spacing)
        except InputError:  # whoever needs the label will say so
            return 0.5
        lines = replace(tree, radii=np.zeros(len(tree)))
        return mask_fit(morphology.rasterise(lines, shape, spacing, min_radius=1), image.voxels)

    def _opened_bright(self) -> AbstractContextManager[LazyImage]:
        return replace(self, invert=self.has_dark_neurites())._opened()

    @contextmanager
    def _opened(self) -> Iterator[LazyImage]:
        options: dict[str, Any] = {
            "axes": self.axes,
            "spacing": self.spacing,
            "invert": bool(self.invert),
        }
        with naming(self.source or self.id), ExitStack() as files:
            if not self.other_images:
                yield files.enter_context(
                    io.open_image(self.image, channel=self.channels, **options)
                )
                return
            paths = [(self.image, *self.other_images)[number] for number in self.channels or [0]]
            first, *others = (files.enter_context(io.open_image(p, **options)) for p in paths)
            for path, other in zip(paths[1:], others, strict=True):
                if other.voxels.shape != first.voxels.shape:
                    raise InputError(
                        f"{path}: has the shape {other.voxels.shape}, but {paths[0].name} has "
                        f"{first.voxels.shape}; an image's channels must be equal in shape"
                    )
            yield replace(first, other_channels=tuple(other.voxels for other in others))

    def _required_label(self) -> Path:
        if self.label is None:
            raise InputError(f"{self.id} has no label; name a tracing or a mask in that column")
        return self.label

    def _check_inside(self, tree: Tree, shape: tuple[int, ...]) -> None:
        if is_outside(tree, shape):
            points, outside = tree.points[:, -len(shape) :], nodes_outside(tree, shape)
            extent = ", ".join(
                f"{axis} {along.min():.0f} to {along.max():.0f} of {size}"
                for axis, along, size in zip("xyz", points.T[::-1], shape[::-1], strict=False)
            )
            raise InputError(
                f"{self.label}: {outside.mean():.0%} of the tracing lies outside its image "
                f"(voxels {extent}); check label_units (now {self.label_units}), the spacing, "
                f"flip_y (now {str(self.flip_y).lower()}), and that it belongs to "
                f"{self.image.name}; 'neurolight check' says which"
            )
