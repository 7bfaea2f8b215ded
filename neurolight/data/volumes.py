"""A manifest's row as stored arrays: its image, label and ignore mask."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from neurolight.arrays import Mask, Spacing
from neurolight.data.labels.sparse import lies_in_ignored
from neurolight.data.manifest.entry import Entry
from neurolight.data.preprocessing.resampling import Resampling, resampled
from neurolight.data.store import Store, StoredImage, StoredMask
from neurolight.digests import digest, digest_array
from neurolight.errors import InputError, naming
from neurolight.io import Image, LazyImage, is_tracing
from neurolight.io.geometry import unknown_axes
from neurolight.io.images.opening import digest_source
from neurolight.morphology import Tree, rasterise
from neurolight.morphology.centrelines import every_line, is_skeleton
from neurolight.morphology.graph import is_soma
from neurolight.volumes.blocks import LazyVolume, Region, shape_of

T = TypeVar("T")

MIN_RADIUS = 1.5

_Drawing = Callable[[Region], Mask]
_LARGEST_SKELETON = 1 << 30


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
        self._digests: dict[Path, str] = {}

    @cached_property
    def image(self) -> StoredImage:
        return self._stored_channel(replace(self.decided, other_channels=()))

    @cached_property
    def channels(self) -> list[StoredImage]:
        """`image`, and then the other channels that the row names."""
        others = (self.decided.with_channels([number]) for number in self.entry.other_channels)
        return [self.image, *map(self._stored_channel, others)]

    @property
    def decided(self) -> Entry:
        """`entry`, with `invert` as the image is read."""
        return (
            replace(self.entry, invert=self._is_dark) if self.entry.invert is None else self.entry
        )

    @property
    def is_found_dark(self) -> bool:
        """Whether it is inverted, though the manifest does not ask for that."""
        return self.entry.invert is None and self._is_dark

    @property
    def is_left_dark(self) -> bool:
        """Whether its neurites are dark, and the manifest forbids to invert it."""
        return self.entry.invert is False and self._is_dark

    @property
    def lazy_image(self) -> LazyImage:
        """The image with all its channels, unread."""
        first, *others = (channel.lazy for channel in self.channels)
        spacing, assumed = self.image.spacing, unknown_axes(self.image.known_sizes)
        return LazyImage(first, spacing, other_channels=tuple(others), assumed_axes=assumed)

    @property
    def known_spacing(self) -> Spacing | None:
        """The image's spacing, unless it is only the 1 that stands in for none."""
        return self.image.spacing if any(self.image.known_sizes) else None

    @cached_property
    def ignore(self) -> StoredMask | None:
        entry, shape = self.entry, self.image.shape
        if not (sources := entry.ignore_sources):
            return None
        key = "ignore", entry.ignore is None, self._mask_key(*sources)
        return self._store.mask(key, partial(entry.open_ignore, shape))

    @property
    def label_is_tracing(self) -> bool:
        """Whether the label is a file of trees, and no mask or skeleton image."""
        return is_tracing(self._label_file)

    @cached_property
    def tracing(self) -> Tree | None:
        """The gold tree in voxels, or None where the label is a mask and no skeleton."""

        def nodes() -> list[list[Any]] | None:
            if (tree := self._read_tracing()) is None:
                return None
            return [part.tolist() for part in (tree.points, tree.parents, tree.radii, tree.types)]

        return Tree.from_nodes(*kept) if (kept := self.of_label("tracing", nodes)) else None

    @cached_property
    def label(self) -> StoredMask:
        """The gold mask without what is ignored, so that no cube is centred there."""
        return self._stored_label(("label", self._min_radius), self._gold_mask)

    @cached_property
    def is_sparse(self) -> bool:
        """Whether the label is too patchy to compare trees on, as single slices or scribbles are.

        That is so if much of what lies within a few voxels of the neurites is ignored.
        """
        if (ignore := self.ignore) is None:
            return False
        return self.of_label(
            "is_sparse", lambda: lies_in_ignored(self.label.sites.astype(int), ignore[...])
        )

    def of_image(self, name: str, compute: Callable[[], T]) -> T:
        """A finding that depends only on the row and its image. The cache keeps it as JSON."""
        row = replace(self.entry, split="train", split_is_drawn=False, fold=None, metadata={})
        return self._store.finding((name, repr(row), self._image_digests), compute)

    def of_label(self, name: str, compute: Callable[[], T]) -> T:
        """As `of_image`, for a finding that also depends on the label and the other masks."""
        files = filter(
            None, (self._label_file, *self.entry.other_labels, self.entry.soma, self.entry.ignore)
        )
        return self.of_image(digest(name, self._min_radius, *map(self._digest, files)), compute)

    def _read_tracing(self) -> Tree | None:
        if self.label_is_tracing:
            with naming(self.entry.source or self.entry.id):
                for label in self.entry.labels:
                    replace(self.entry, label=label).check_units()
            return self.decided.read_tracing(self.image.shape, self.image.spacing)
        if math.prod(self.image.shape) > _LARGEST_SKELETON:
            return None
        mask = self.entry.read_label_mask(self.image.shape)
        return every_line(mask, self.image.spacing) if is_skeleton(mask) else None

    def dilated_centrelines(self, radius: float) -> StoredMask:
        """A label whose neurites all have one radius, in pixels. Somata keep their own."""
        return self._stored_label(("centrelines", radius), partial(self._centrelines, radius))

    def redrawn_label(self, resampling: Resampling, radius: float | None) -> StoredMask:
        """`label`, or with a radius `dilated_centrelines`, for another grid.

        Radii in pixels then mean that grid's pixels. A mask has none, and is returned as it is.
        """
        if radius is not None:
            centrelines = partial(self._centrelines, radius, resampling)
            return self._stored_label(("centrelines", radius), centrelines, resampling.target)
        if not is_tracing(self._label_file):
            return self.label
        kind = "label", self._min_radius
        return self._stored_label(kind, partial(self._gold_mask, resampling), resampling.target)

    def read_image(self) -> Image:
        """The whole image."""
        return self.lazy_image.read()

    def read_ignore(self) -> Mask | None:
        """The whole ignore mask, where there is one."""
        return None if self.ignore is None else self.ignore[...]

    def without_ignored(self, mask: Mask) -> Mask:
        return mask if self.ignore is None else mask & ~self.ignore[...]

    def digest(self, *, with_label: bool) -> str:
        """A hash of the content, which file names and formats do not change."""
        parts = [self.image.digest, self.image.spacing, self.ignore and self.ignore.digest]
        parts += [channel.digest for channel in self.channels[1:]]
        if with_label:
            parts += [self.label.digest, self._digest_of_tracing()]
        return digest(parts)

    @property
    def _image_digests(self) -> list[str]:
        return [*map(self._digest, (self.entry.image, *self.entry.other_images))]

    @cached_property
    def _is_dark(self) -> bool:
        decide = replace(self.entry, invert=None).has_dark_neurites
        with suppress(InputError):  # it has no label, or a method may not need the one that it has
            return self.of_label("dark", decide)
        return self.of_image("dark", decide)

    def _stored_channel(self, entry: Entry) -> StoredImage:
        if entry.other_images:
            file = (entry.image, *entry.other_images)[entry.channel or 0]
            entry = replace(entry, image=file, channel=None, other_images=())
        key = self._digest(entry.image), entry.channel, entry.axes, entry.spacing, entry.invert
        return self._store.image(key, entry.open_image)

    @property
    def _label_file(self) -> Path:
        if self.entry.label is None:
            raise InputError(
                f"{self.entry.image}: has no label, which this method needs; "
                "give one in the manifest's 'label' column"
            )
        return self.entry.label

    def _stored_label(
        self,
        kind: tuple[str, float],
        neurites: Callable[[], AbstractContextManager[_Drawing]],
        target: tuple[int, ...] | None = None,
    ) -> StoredMask:
        shape, soma, ignore = self.image.shape, self.entry.soma, self.ignore

        @contextmanager
        def source() -> Iterator[LazyVolume]:
            added = self.entry.open_mask(soma, shape) if soma else nullcontext()
            with neurites() as draw, added as opened:
                somata, ignored = (
                    resampled(mask, target) if target and mask is not None else mask
                    for mask in (opened, ignore.lazy if ignore else None)
                )

                def read(region: Region) -> Mask:
                    mask = draw(region) if somata is None else draw(region) | somata[region]
                    return mask if ignored is None else mask & ~ignored[region]

                yield LazyVolume(target or shape, np.dtype(bool), read)

        files = self._mask_key(self._label_file, *filter(None, [soma]))
        drawn = self._digest_of_tracing(), self.image.spacing, ignore and ignore.digest
        return self._store.mask((kind, target, files, drawn), source)

    def _mask_key(self, *masks: Path) -> tuple[object, ...]:
        """All that decides how these files are read and laid on the image."""
        entry = self.entry
        cells = entry.axes, entry.channel, entry.label_values, entry.ignore_values
        return [*map(self._digest, masks)], self._image_digests, cells

    @contextmanager
    def _gold_mask(self, resampling: Resampling | None = None) -> Iterator[_Drawing]:
        if self.label_is_tracing and self.tracing is not None:
            yield self._drawing(self.tracing, self._min_radius, resampling)
            return
        with self.entry.open_mask(self._label_file, self.image.shape) as mask:
            yield mask.read

    @contextmanager
    def _centrelines(
        self, radius: float, resampling: Resampling | None = None
    ) -> Iterator[_Drawing]:
        if (tree := self.tracing) is None:
            tree = every_line(self.entry.read_label_mask(self.image.shape), self.image.spacing)
        lines = self._drawing(replace(tree, radii=np.zeros(len(tree))), radius, resampling)
        somata = self._drawing(tree.select(is_soma(tree)), 1, resampling)
        yield lambda region: lines(region) | somata(region)

    def _drawing(self, tree: Tree, min_radius: float, resampling: Resampling | None) -> _Drawing:
        spacing = self.image.spacing
        if resampling:
            tree, spacing = resampling.tree_on_target(tree), resampling.target_spacing(spacing)

        def draw(region: Region) -> Mask:
            corner = (0, *(side.start for side in region))[-3:]
            moved = replace(tree, points=tree.points - corner)
            return rasterise(moved, shape_of(region), spacing, min_radius=min_radius)

        return draw

    def _digest_of_tracing(self) -> str | None:
        if (tree := self.tracing) is None:
            return None
        return digest([digest_array(part) for part in (tree.points, tree.parents, tree.radii)])

    def _digest(self, path: Path) -> str:
        try:
            return self._digests.get(path) or self._digests.setdefault(path, digest_source(path))
        except OSError as error:
            raise InputError(
                f"{path}: cannot be read ({error.strerror}); "
                f"correct the row of {self.entry.id!r} in the manifest"
            ) from error
