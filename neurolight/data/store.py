"""Chunked HDF5 arrays, from which a cube is read without reading its volume."""

import copy
import hashlib
import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Spacing, Volume
from neurolight.atomic import writing
from neurolight.cache import cache_root, lock_entry
from neurolight.data.normalisation import MeanVariance
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.io import LazyImage
from neurolight.volumes.blocks import AnyVolume, LazyVolume, Region, blocks, regions

FORMAT = 1
_CHUNK = {2: (128, 128), 3: (16, 32, 32)}
_MOST_SITES = 100_000
_SLAB_VOXELS = 1 << 26


class StoredArray:
    """An array in an HDF5 file, safe to hand to data-loader workers.

    Attributes:
        digest: A hash of the values, whatever file they came from.
        nbytes: Its size in memory.
    """

    _held: Volume | None = None

    def __init__(self, path: Path) -> None:
        self.path = path
        with h5py.File(path, locking=False) as file:
            if (version := file.attrs["format"]) > FORMAT:
                raise InputError(
                    f"{path}: has the newer format {version}; upgrade neurolight to read it"
                )
            self.shape: tuple[int, ...] = file["voxels"].shape
            self.nbytes: int = file["voxels"].nbytes
            self.digest: str = file.attrs["digest"]
            self._read_header(file)

    def __getitem__(self, region: Any) -> Volume:
        if self._held is not None:
            return self._held[region]
        return _opened(self.path, self.digest, os.getpid())[region]

    def in_memory(self) -> Self:
        """The same array, read once and for all. Its regions are then read-only views."""
        held = copy.copy(self)
        held._held = self[...]
        held._held.flags.writeable = False
        return held

    @property
    def lazy(self) -> LazyVolume:
        return _lazy(_opened(self.path, self.digest, os.getpid()))

    def _read_header(self, file: h5py.File) -> None:
        """Keep what a kind of array stores beside its voxels."""


@lru_cache(maxsize=128)
def _opened(path: Path, content: str, process: int) -> h5py.Dataset:
    """The file's voxels, kept open. `content` and `process` only serve as keys of the cache.

    A handle that has crossed a fork gives wrong reads, so each process opens its own. The cache is
    bounded because a dataset may have thousands of files.
    """
    return h5py.File(path, locking=False)["voxels"]


def _lazy(dataset: h5py.Dataset) -> LazyVolume:
    return LazyVolume(dataset.shape, dataset.dtype, dataset.__getitem__, dataset.chunks)


@contextmanager
def _storing(path: Path, voxels: AnyVolume) -> Iterator[h5py.File]:
    """Copy the voxels in slabs of whole chunks, and yield the file for its header."""
    shape, dtype, values = voxels.shape, voxels.dtype, hashlib.sha256()
    chunks = tuple(map(min, _CHUNK[len(shape)], shape))
    depth = chunks[0] * max(_SLAB_VOXELS // (chunks[0] * math.prod(shape[1:])), 1)
    # With a chunk cache, a full disk would show only as the file is closed, and crash HDF5.
    with (
        writing(path, overwrite=True) as draft,
        h5py.File(draft, "w", locking=False, rdcc_nbytes=0) as file,
    ):
        # Noisy intensities hardly shrink, and unpacking them would slow every cube.
        compression = "lzf" if dtype.kind == "b" else None
        stored = file.create_dataset("voxels", shape, dtype, chunks=chunks, compression=compression)
        for region in regions(shape, (depth, *shape[1:])):
            stored[region] = slab = np.ascontiguousarray(voxels[region])
            values.update(slab.ravel().view(np.uint8).data)
        file.attrs.update(format=FORMAT, digest=digest(shape, dtype.str, values.hexdigest()))
        yield file


class StoredImage(StoredArray):
    """Intensities as the microscope gave them, with their spacing and statistics."""

    spacing: Spacing
    normalisation: MeanVariance

    @classmethod
    def write(cls, path: Path, voxels: AnyVolume, spacing: Spacing) -> Self:
        with _storing(path, voxels) as file:
            statistics = MeanVariance.of(_lazy(file["voxels"]))
            file.update({"spacing": spacing, "mean": statistics.mean, "std": statistics.std})
        return cls(path)

    def normalised(self, region: Region) -> Volume:
        """A region, by the mean and variance of the whole."""
        return self.normalisation(self[region])

    @property
    def is_blank(self) -> bool:
        """Whether all its voxels are equal."""
        return self.normalisation.std == 1 and (voxels := self.lazy).min() == voxels.max()

    def _read_header(self, file: h5py.File) -> None:
        self.spacing = tuple(map(float, file["spacing"]))
        self.normalisation = MeanVariance(float(file["mean"][()]), float(file["std"][()]))


class PreparedImage(StoredArray):
    """Intensities as a network sees them, where computing them for each cube would be slow."""

    def normalised(self, region: Region) -> Volume:
        return self[region]

    @classmethod
    def write(cls, path: Path, voxels: AnyVolume) -> Self:
        with _storing(path, voxels):
            pass
        return cls(path)


class StoredMask(StoredArray):
    """A label or an ignore mask.

    Attributes:
        sites: Indices of an even sample of its set voxels, (N, axes), to centre cubes on.
    """

    sites: NDArray[np.int32]

    @property
    def extent(self) -> int:
        """The number of its set voxels, counted up to 50,000."""
        return min(len(self.sites), _MOST_SITES // 2)

    @classmethod
    def write(cls, path: Path, mask: AnyVolume) -> Self:
        with _storing(path, mask) as file:
            stored = mask if isinstance(mask, np.ndarray) else _lazy(file["voxels"])
            step = sum(np.count_nonzero(block) for _, block in blocks(stored)) // _MOST_SITES + 1
            sites = np.vstack(
                [
                    np.add(np.argwhere(block)[::step], [side.start for side in region])
                    for region, block in blocks(stored)
                ]
            )
            file["sites"] = sites[np.lexsort(sites.T[::-1])].astype(np.int32)
        return cls(path)

    def _read_header(self, file: h5py.File) -> None:
        self.sites = file["sites"][()]


class Store:
    """A folder of stored arrays, each named by a hash of all that it was made from.

    Args:
        folder: By default $NEUROLIGHT_CACHE, or else the user's cache folder.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = cache_root(folder) / f"store-{FORMAT}"

    def image(
        self, key: Any, source: Callable[[], AbstractContextManager[LazyImage]]
    ) -> StoredImage:
        """The image stored under `key`, copied on first use."""

        def write(path: Path) -> None:
            with source() as image:
                StoredImage.write(path, image.voxels, image.spacing or (1.0,) * image.voxels.ndim)

        return StoredImage(self._ensure("image", key, write))

    def prepared(self, key: Any, source: Callable[[], AnyVolume]) -> PreparedImage:
        """The network's input that is stored under `key`, computed on first use."""
        path = self._ensure("prepared", key, lambda path: PreparedImage.write(path, source()))
        return PreparedImage(path)

    def mask(self, key: Any, source: Callable[[], AbstractContextManager[AnyVolume]]) -> StoredMask:
        """The mask stored under `key`, made on first use."""

        def write(path: Path) -> None:
            with source() as mask:
                StoredMask.write(path, mask)

        return StoredMask(self._ensure("mask", key, write))

    def _ensure(self, kind: str, key: Any, write: Callable[[Path], object]) -> Path:
        path = self.folder / f"{kind}-{digest(key)}.h5"
        if _opens(path):
            return path
        with lock_entry(path):
            if not _opens(path):
                write(path)
        return path


def _opens(path: Path) -> bool:
    try:
        with h5py.File(path, locking=False):
            return True
    except OSError:
        return False
