"""Training cubes, each a function of (seed, epoch, index) alone."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol, TypedDict

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter
from torch import Tensor
from torch.nn import functional as F
from torch.utils.data import Dataset, DistributedSampler

from neurolight.arrays import Indices, Mask, Volume
from neurolight.data.augmentation import Augmentation, FurtherTransforms, augment
from neurolight.data.preprocessing.pipeline import VERSION, Preprocessing
from neurolight.data.preprocessing.resampling import resampled
from neurolight.data.store import PreparedImage, Store, StoredArray, StoredImage, StoredMask
from neurolight.data.volumes import StoredVolume
from neurolight.volumes.blocks import AnyVolume, Region
from neurolight.volumes.tiles import PADDING

_WINDOW = 12, 28, 28
"""The label's density at a voxel is the share of this window that it fills.

It is wide enough to take in a soma's halo. If that kept its weight while the soma lost its own, a
network would learn that whatever is very bright is background.
"""

_BLOCK, _PROBES = 4, 200


class Cube(TypedDict):
    """One sample, (channels, *cube), or a batch of them. Both masks are boolean, of one channel."""

    image: Tensor
    label: Tensor
    ignore: Tensor


class _Channel(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def normalised(self, region: Region) -> Volume: ...


class _Mask(Protocol):
    """`sites` are some or all of its voxels, (N, axes), and `extent` weighs it against others."""

    @property
    def sites(self) -> NDArray[np.signedinteger]: ...

    @property
    def extent(self) -> int: ...

    def __getitem__(self, region: Region) -> Mask: ...


@dataclass(frozen=True)
class CubeSource:
    """A volume to cut cubes from. The label may be gold or a pseudo-label."""

    image: _Channel
    label: _Mask
    ignore: _Mask | None = None
    other_channels: Sequence[_Channel] = ()


class CubeDataset(Dataset[Cube]):
    """Cubes cut at random and augmented, looked up by (epoch, index).

    Args:
        foreground_share: This share of the cubes, evenly spread over the indices, is placed to
            hold a labelled voxel. The others fall anywhere.
        sample_by: Those on a label go to each volume alike, or to each by its label's extent.
        balance: Where the label is n times as dense as the limit, ignore all but a random nth of
            the voxels. This weighs them down in any loss that honours the ignore mask.
        preprocessing: What made the sources, for a method that is given only the loader.
    """

    def __init__(
        self,
        sources: Sequence[CubeSource],
        cube: Sequence[int],
        *,
        length: int,
        foreground_share: float,
        augmentation: Augmentation,
        seed: int,
        sample_by: Literal["volume", "label"] = "volume",
        balance: bool = False,
        preprocessing: Preprocessing | None = None,
        transforms: FurtherTransforms = FurtherTransforms(()),
    ) -> None:
        self.preprocessing = preprocessing
        self._sources = sources
        self._labelled = [source for source in sources if len(source.label.sites)]
        extents = np.array([source.label.extent for source in self._labelled])
        self._odds = extents / extents.sum() if sample_by == "label" else None
        self._cube = np.array(cube)
        self._length = length
        self._share = foreground_share
        self._balance = balance
        self._transform = augmentation.transform(len(cube))
        self._further = transforms
        self._seed = seed

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, key: tuple[int, int] | int) -> Cube:
        # For `overfit_batches`, Lightning asks by plain indices, which are the first epoch's.
        epoch, index = key = (0, key) if isinstance(key, int) else key
        rng = np.random.default_rng([self._seed, epoch, index])
        on_label = math.ceil((index + 1) * self._share) > math.ceil(index * self._share)
        source = self._source(key, on_label, rng)
        corner = self._corner(source, on_label, rng)
        sample = self._cut(source, tuple(map(slice, corner, corner + self._cube)))
        sample = self._further(augment(self._transform, sample, rng), rng)
        label, *rest = sample["masks"].bool().split(1)
        ignore = rest[0] if rest else torch.zeros(label.shape, dtype=torch.bool)
        if self._balance:
            draws = torch.from_numpy(rng.random(label.shape, np.float32))
            ignore = ignore | (draws * _density(label) > self._density_limit)
        return Cube(image=sample["image"], label=label, ignore=ignore)

    def _source(self, key: tuple[int, int], on_label: bool, rng: np.random.Generator) -> CubeSource:
        on_label = on_label and bool(self._labelled)
        sources = self._labelled if on_label else self._sources
        return sources[rng.choice(len(sources), p=self._odds if on_label else None)]

    @cached_property
    def _density_limit(self) -> float:
        """Twice the median density along the train labels."""
        rng, reach = np.random.default_rng(0), np.array(_WINDOW[-len(self._cube) :]) // 2

        def density(label: _Mask) -> float:
            site = rng.choice(label.sites)
            return label[tuple(map(slice, np.maximum(site - reach, 0), site + reach))].mean()

        labels = (self._source((0, index), True, rng).label for index in range(_PROBES))
        found = np.sort([density(label) for label in labels if len(label.sites)] or [1])
        # A voxel stands for less length the denser its label, so a soma cannot set the median.
        lengths = np.cumsum(1 / found)
        return 2 * float(found[np.searchsorted(lengths, lengths[-1] / 2)])

    def _corner(self, source: CubeSource, on_label: bool, rng: np.random.Generator) -> Indices:
        last_corner = np.maximum(source.image.shape - self._cube, 0)
        if not (on_label and len(source.label.sites)):
            return rng.integers(last_corner + 1)
        site = source.label.sites[rng.integers(len(source.label.sites))]
        return np.clip(site - rng.integers(self._cube), 0, last_corner)

    def _cut(self, source: CubeSource, region: Region) -> dict[str, Tensor]:
        """The image, and as `masks` the label and then the ignore mask, if it hides anything."""
        channels = [c.normalised(region) for c in (source.image, *source.other_channels)]
        is_own_copy = len(channels) == 1 and channels[0].flags.owndata
        image = channels[0][None] if is_own_copy else np.stack(channels)
        masks = [source.label[region]]
        if source.ignore is not None and (ignore := source.ignore[region]).any():
            masks.append(ignore)
        if any(missing := self._cube - masks[0].shape):
            # A small volume is mirrored, as it is for prediction, and the mirror image is ignored.
            padding = [(0, count) for count in missing]
            image = np.pad(image, [(0, 0), *padding], mode=PADDING)
            label, ignore, *_ = *masks, np.zeros_like(masks[0])
            masks = [np.pad(label, padding), np.pad(ignore, padding, constant_values=True)]
        return {"image": torch.from_numpy(image), "masks": torch.from_numpy(np.stack(masks))}


def _density(label: Tensor) -> Tensor:
    """At each voxel of (1, *cube). It is taken on a coarser grid, for speed."""
    cube = label.shape[1:]
    blocks = F.interpolate(label[None].float(), [-(-side // _BLOCK) for side in cube], mode="area")
    window = 1, 1, *(side // _BLOCK for side in _WINDOW[-len(cube) :])
    return F.interpolate(torch.from_numpy(uniform_filter(blocks.numpy(), window)), cube)[0]


class CubeSampler(DistributedSampler[tuple[int, int]]):
    """Deals an epoch's keys to the ranks a batch at a time, so each batch gets its foreground.

    Lightning sets the epoch of a `DistributedSampler`, and does not wrap it in another.
    """

    def __init__(self, cubes: CubeDataset, *, batch_size: int, rank: int, ranks: int) -> None:
        super().__init__(cubes, num_replicas=ranks, rank=rank, shuffle=False)
        self._batch_size = batch_size

    def __iter__(self) -> Iterator[tuple[int, int]]:
        indices = np.arange(self.total_size).reshape(-1, self.num_replicas, self._batch_size)
        return iter([(self.epoch, index) for index in indices[:, self.rank].ravel().tolist()])


def cube_source(
    volume: StoredVolume, label: StoredMask, preprocessing: Preprocessing, store: Store
) -> CubeSource:
    """The normalised channels and the masks, all at the target spacing."""
    resampling = preprocessing.resampling(volume.lazy_image)
    shape = resampling.target if resampling else volume.image.shape
    first, *others = (_prepared(image, shape, preprocessing, store) for image in volume.channels)
    ignore = volume.ignore and _reshaped(volume.ignore, shape, store)
    return CubeSource(first, _reshaped(label, shape, store), ignore, others)


def in_memory(sources: Sequence[CubeSource], room: float) -> list[CubeSource]:
    """The same sources, with as many of their arrays in memory as fit in `room` bytes.

    Masks go first, as they are small and slow to unpack. Forked loader workers share the arrays.
    """

    def held(array: Any) -> Any:
        nonlocal room
        if not isinstance(array, StoredArray) or array.nbytes > room:
            return array
        room -= array.nbytes
        return array.in_memory()

    masks = [(held(source.label), held(source.ignore)) for source in sources]
    return [
        CubeSource(held(source.image), *pair, [*map(held, source.other_channels)])
        for source, pair in zip(sources, masks, strict=True)
    ]


def _prepared(
    image: StoredImage, shape: tuple[int, ...], preprocessing: Preprocessing, store: Store
) -> StoredImage | PreparedImage:
    if shape == image.shape and preprocessing.key == ["mean_variance"]:
        return image

    def source() -> AnyVolume:
        if shape == image.shape:
            return preprocessing.normalised(image.lazy)
        voxels = resampled(image.lazy, shape)
        return preprocessing.normalised(voxels, preprocessing.measure(voxels, original=image.lazy))

    return store.prepared((VERSION, image.digest, shape, *preprocessing.key), source)


def _reshaped(mask: StoredMask, shape: tuple[int, ...], store: Store) -> StoredMask:
    if mask.shape == shape:
        return mask
    key = "resampled", VERSION, mask.digest, shape
    return store.mask(key, lambda: nullcontext(resampled(mask.lazy, shape)))
