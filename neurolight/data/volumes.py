"""A manifest's row as stored arrays: its image, label and ignore mask."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.data.manifest import Entry
from neurolight.data.store import Store, StoredImage, StoredMask
from neurolight.digests import digest, digest_array, digest_file
from neurolight.errors import InputError
from neurolight.io import Image, is_tracing
from neurolight.morphology import Tree, rasterise
from neurolight.morphology.centrelines import every_line, is_skeleton
from neurolight.morphology.landmarks import is_soma


class StoredVolume:
    """One volume of a dataset. Each part is read when it is first asked for, and no sooner.

    Args:
        number: Its place in the manifest, from 0.
        min_radius: The least radius, in pixels, of the mask drawn from a tracing.
    """

    def __init__(self, entry: Entry, store: Store, *, number: int, min_radius: float) -> None:
        self.entry = entry
        self.number = number
        self._store = store
        self._min_radius = min_radius

    @cached_property
    def image(self) -> StoredImage:
        def read() -> tuple[Volume, Spacing]:
            image = self.entry.read_image()
            assert image.spacing is not None
            return image.voxels, image.spacing

        key = (
            self._digest(self.entry.image),
            self.entry.channel,
            self.entry.axes,
            self.entry.spacing,
        )
        return self._store.image(key, read)

    @cached_property
    def ignore(self) -> StoredMask | None:
        if self.entry.ignore is None:
            return None
        key = "ignore", self._digest(self.entry.ignore), self.image.shape
        return self._store.mask(key, lambda: self.entry.read_ignore(self.image.shape))

    @cached_property
    def tracing(self) -> Tree | None:
        """The gold tree in voxels, or None where the label is a mask and no skeleton."""
        if is_tracing(self._label_file):
            return self.entry.read_tracing(self.image.shape, self.image.spacing)
        mask = self.entry.read_label_mask(self.image.shape)
        return every_line(mask, self.image.spacing) if is_skeleton(mask) else None

    @cached_property
    def label(self) -> StoredMask:
        """The gold mask, less what is ignored, so that no cube is centred there."""
        return self._stored_label(("label", self._min_radius), self._gold_mask)

    def dilated_centrelines(self, radius: float) -> StoredMask:
        """A label whose neurites all have one radius, in pixels. Somata keep their own."""

        def draw() -> Mask:
            shape, spacing = self.image.shape, self.image.spacing
            if (tree := self.tracing) is None:
                tree = every_line(self.entry.read_label_mask(shape), spacing)
            lines = replace(tree, radii=np.zeros(len(tree)))
            somata = rasterise(tree.select(is_soma(tree)), shape, spacing)
            return rasterise(lines, shape, spacing, min_radius=radius) | somata

        return self._stored_label(("centrelines", radius), draw)

    def read_image(self) -> Image:
        """The whole image."""
        return Image(self.image[...], self.image.spacing)

    def read_ignore(self) -> Mask | None:
        """The whole ignore mask, where there is one."""
        return None if self.ignore is None else self.ignore[...]

    def without_ignored(self, mask: Mask) -> Mask:
        return mask if self.ignore is None else mask & ~self.ignore[...]

    def digest(self, *, with_label: bool) -> str:
        """A hash of the content, which file names and formats do not change."""
        parts = [self.image.digest, self.image.spacing, self.ignore and self.ignore.digest]
        if with_label:
            parts += [self.label.digest, self._digest_of_tracing()]
        return digest(parts)

    @property
    def _label_file(self) -> Path:
        if self.entry.label is None:
            raise InputError(
                f"{self.entry.image}: has no label, which this method needs; "
                "give one in the manifest's 'label' column"
            )
        return self.entry.label

    def _stored_label(self, kind: tuple[str, float], draw: Callable[[], Mask]) -> StoredMask:
        shape = self.image.shape
        key = (
            *kind,
            self._digest_of_tracing() or self._digest(self._label_file),
            self.entry.soma and self._digest(self.entry.soma),
            shape,
            self.image.spacing,
            self.ignore and self.ignore.digest,
        )
        return self._store.mask(
            key, lambda: self.without_ignored(draw() | self.entry.read_soma(shape))
        )

    def _gold_mask(self) -> Mask:
        shape, spacing = self.image.shape, self.image.spacing
        if self.tracing is None:
            return self.entry.read_label_mask(shape)
        return rasterise(self.tracing, shape, spacing, min_radius=self._min_radius)

    def _digest_of_tracing(self) -> str | None:
        if (tree := self.tracing) is None:
            return None
        return digest([digest_array(part) for part in (tree.points, tree.parents, tree.radii)])

    def _digest(self, path: Path) -> str:
        try:
            return digest_file(path)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be read ({error.strerror}); "
                f"correct the row of {self.entry.id!r} in the manifest"
            ) from error
