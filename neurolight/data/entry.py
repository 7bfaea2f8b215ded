"""One row of a manifest: a volume, its annotations, and how to read them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from neurolight import io
from neurolight.arrays import Mask, Spacing
from neurolight.errors import InputError
from neurolight.io import Image
from neurolight.morphology.tree import Tree

logger = logging.getLogger(__name__)

Split: TypeAlias = Literal["train", "val", "test"]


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
        channel: Which of the image's channels, from 0.
        axes: The image's axes, such as "ZCYX", in place of what its file says.
        metadata: The manifest's other columns.
        source: The manifest and its line, for messages.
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

    def read_image(self) -> Image:
        """The image, with the manifest's spacing, else the file's, else 1."""
        with self._naming_the_row():
            image = io.read_image(
                self.image, channel=self.channel, axes=self.axes, spacing=self.spacing
            )
        if image.spacing is not None:
            return image
        if self.label_units == "um":
            logger.warning(
                "%s: label_units is um but the spacing is not known, so 1 micrometre is assumed; "
                "fill in the spacing columns",
                self.source or self.id,
            )
        return replace(image, spacing=(1.0,) * image.voxels.ndim)

    def read_tracing(self, shape: Sequence[int], spacing: Spacing) -> Tree:
        """The label's tree in the voxels of an image of `shape`; flat if that is 2D."""
        with self._naming_the_row():
            tree = io.read_tracing(self._required_label())
            if self.label_units == "um":
                tree = tree.scaled([1 / size for size in spacing])
            if self.flip_y:
                tree = replace(tree, points=tree.points * (1, -1, 1) + (0, shape[-2] - 1, 0))
            if len(shape) == 2:
                tree = tree.flattened()
            self._check_inside(tree, shape)
        return tree

    def read_label_mask(self, shape: Sequence[int]) -> Mask:
        """The label, where it is a mask."""
        with self._naming_the_row():
            return io.read_mask(self._required_label(), shape=shape)

    def read_soma(self, shape: Sequence[int]) -> Mask:
        """The cell bodies: none, if the row names no mask."""
        return self._read_optional_mask(self.soma, shape)

    def read_ignore(self, shape: Sequence[int]) -> Mask:
        """The voxels to ignore: none, if the row names no mask."""
        return self._read_optional_mask(self.ignore, shape)

    def _read_optional_mask(self, path: Path | None, shape: Sequence[int]) -> Mask:
        if path is None:
            return np.zeros(shape, dtype=bool)
        with self._naming_the_row():
            return io.read_mask(path, shape=shape)

    def _required_label(self) -> Path:
        if self.label is None:
            raise InputError(f"{self.id} has no label; name a tracing or a mask in that column")
        return self.label

    def _check_inside(self, tree: Tree, shape: Sequence[int]) -> None:
        points = tree.points[:, -len(shape) :]
        outside = ((points < -1) | (points > shape)).any(axis=1)
        if 2 * outside.sum() > len(tree):
            extent = ", ".join(
                f"{axis} {along.min():.0f} to {along.max():.0f} of {size}"
                for axis, along, size in zip("xyz", points.T[::-1], shape[::-1], strict=False)
            )
            raise InputError(
                f"{self.label}: {outside.mean():.0%} of the tracing lies outside its image "
                f"(voxels {extent}); check label_units (now {self.label_units}), the spacing, "
                f"flip_y (now {str(self.flip_y).lower()}), and that it belongs to {self.image.name}"
            )

    @contextmanager
    def _naming_the_row(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.source or self.id}: {error}") from error
