"""Chunked HDF5 arrays, from which a cube is read without reading its volume.

A file begins with a checksum of the rest, in the block that HDF5 leaves to its user. One that an
earlier release wrote has none, so all that it states is computed again from its voxels.
"""

import copy
import hashlib
import logging
import math
import mmap
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Self, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Spacing, Volume
from neurolight.atomic import writing
from neurolight.cache import cache_root, lock_entry, read_once, stamp
from neurolight.data.preprocessing.normalisation import MeanVariance
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.io import LazyImage
from neurolight.volumes.blocks import AnyVolume, LazyVolume, Region, blocks, regions

log = logging.getLogger(__name__)

FORMAT = 1
_CHUNK = {2: (128, 128), 3: (16, 32, 32)}
_MOST_SITES = 100_000
_SLAB_VOXELS = 1 << 26
_HEAP_BYTES = 4096
_SEAL, _SEAL_BYTES = b"neurolight crc32 ", 512


class StoredArray:
    """An array in an HDF5 file, safe to hand to data-loader workers.

    Attributes:
        digest: A hash of the values, whatever file they came from.
        nbytes: Its size in memory.
        is_sealed: Whether the file has a checksum.
    """

    _held: Volume | None = None

    def __init__(self, path: Path) -> None:
        """Raises an `OSError` if the file is missing or damaged."""
        self.path, self._stamp = path, stamp(path)
        if not read_once(self._is_sound, path):
            raise OSError(f"{path}: is damaged")
        with h5py.File(path, locking=False) as file:
            self.shape: tuple[int, ...] = file["voxels"].shape
            self.nbytes: int = file["voxels"].nbytes
            self.digest: str = file.attrs["digest"]
            self.is_sealed = bool(file.userblock_size)
            self._read_header(file)

    def __getitem__(self, region: Any) -> Volume:
        if self._held is not None:
            return self._held[region]
        return _opened(self.path, self._stamp, os.getpid())[region]

    def in_memory(self) -> Self:
        """The same array, read once and for all. Its regions are then read-only views."""
        held = copy.copy(self)
        held._held = self[...]
        held._held.flags.writeable = False
        return held

    @property
    def lazy(self) -> LazyVolume:
        return _lazy(_opened(self.path, self._stamp, os.getpid()))

    def _read_header(self, file: h5py.File) -> None:
        """Keep what a kind of array stores beside its voxels."""

    @classmethod
    def _is_sound(cls, path: Path) -> bool:
        try:
            with h5py.File(path, locking=False) as file:
                if (version := file.attrs["format"]) > FORMAT:
                    raise InputError(
                        f"{path}: has the newer format {version}; upgrade neurolight to read it"
                    )
                if file.userblock_size:
                    return _is_sealed(path)
                found = _digest_of(voxels := _lazy(file["voxels"]))
                is_stated = _heap_holds(path, found) and file.attrs["digest"] == found
                return is_stated and cls._agrees(file, voxels)
        except (InputError, MemoryError):
            raise
        except Exception:  # h5py has many for a damaged file
            return False

    @staticmethod
    def _agrees(file: h5py.File, voxels: LazyVolume) -> bool:
        """Whether what is stored beside the voxels is true of them."""
        return True


@lru_cache(maxsize=128)
def _opened(path: Path, stamp: tuple[int, ...], process: int) -> h5py.Dataset:
    """The file's voxels, kept open. `stamp` and `process` only serve as keys of the cache.

    A handle that has crossed a fork gives wrong reads, so each process opens its own. The cache is
    bounded because a dataset may have thousands of files.
    """
    return h5py.File(path, locking=False)["voxels"]


def _lazy(dataset: h5py.Dataset) -> LazyVolume:
    return LazyVolume(dataset.shape, dataset.dtype, dataset.__getitem__, dataset.chunks)


@contextmanager
def _storing(path: Path, voxels: AnyVolume) -> Iterator[h5py.File]:
    """Copy the voxels, and yield the file for its header."""
    shape, dtype = voxels.shape, voxels.dtype
    chunks = tuple(map(min, _CHUNK[len(shape)], shape))
    # Noisy intensities hardly shrink, and unpacking them would slow every cube.
    packing = "lzf" if dtype.kind == "b" else None
    with writing(path, overwrite=True) as draft:
        # With a chunk cache, a full disk would show only as the file is closed, and crash HDF5.
        with h5py.File(
            draft, "w", locking=False, rdcc_nbytes=0, userblock_size=_SEAL_BYTES
        ) as file:
            stored = file.create_dataset("voxels", shape, dtype, chunks=chunks, compression=packing)
            file.attrs.update(format=FORMAT, digest=_digest_of(voxels, copy_to=stored))
            yield file
        with draft.open("r+b") as start:
            start.write(_seal_of(draft))


def _digest_of(voxels: AnyVolume, *, copy_to: h5py.Dataset | None = None) -> str:
    """Hash the voxels, in slabs of whole chunks."""
    shape, values = voxels.shape, hashlib.sha256()
    depth = _CHUNK[len(shape)][0]
    depth *= max(_SLAB_VOXELS // (depth * math.prod(shape[1:])), 1)
    for region in regions(shape, (depth, *shape[1:])):
        slab = np.ascontiguousarray(voxels[region])
        values.update(slab.ravel().view(np.uint8).data)
        if copy_to is not None:
            copy_to[region] = slab
    return digest(shape, voxels.dtype.str, values.hexdigest())


def _seal_of(path: Path) -> bytes:
    checksum = 0
    with path.open("rb") as file:
        file.seek(_SEAL_BYTES)
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return b"%s%08x" % (_SEAL, checksum)


def _is_sealed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(_SEAL_BYTES).startswith(_seal_of(path))


def _heap_holds(path: Path, text: str) -> bool:
    """Whether HDF5's heap of texts has just this one. On a damaged heap, HDF5 loops for ever."""
    size, rest = len(text), _HEAP_BYTES - 32 - len(text)
    heap = struct.pack(
        f"<4sB3xQH6xQ{size}s8xQ", b"GCOL", 1, _HEAP_BYTES, 1, size, text.encode(), rest
    )
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return content.rfind(heap) >= 0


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

    @staticmethod
    def _agrees(file: h5py.File, voxels: LazyVolume) -> bool:
        measured, stated = MeanVariance.of(voxels), [file[name][()] for name in ("mean", "std")]
        is_close = np.allclose(stated, [measured.mean, measured.std], 1e-9, 0, equal_nan=True)
        return is_close and file["spacing"][()].shape == (voxels.ndim,)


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
            file["sites"] = _sites(mask if isinstance(mask, np.ndarray) else _lazy(file["voxels"]))
        return cls(path)

    def _read_header(self, file: h5py.File) -> None:
        self.sites = file["sites"][()]

    @staticmethod
    def _agrees(file: h5py.File, voxels: LazyVolume) -> bool:
        # A mask that was in memory was sampled in other blocks.
        agrees = partial(np.array_equal, file["sites"][()])
        return agrees(_sites(voxels)) or agrees(_sites(voxels[...]))


def _sites(mask: AnyVolume) -> NDArray[np.int32]:
    step = sum(np.count_nonzero(block) for _, block in blocks(mask)) // _MOST_SITES + 1
    sites = np.vstack(
        [
            np.add(np.argwhere(block)[::step], [side.start for side in region])
            for region, block in blocks(mask)
        ]
    )
    return sites[np.lexsort(sites.T[::-1])].astype(np.int32)


Stored = TypeVar("Stored", bound=StoredArray)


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

        def write(path: Path) -> StoredImage:
            with source() as image:
                return StoredImage.write(path, image.voxels, _spacing_of(image))

        def read(path: Path) -> StoredImage:
            if not (stored := StoredImage(path)).is_sealed:
                with source() as image:
                    if stored.spacing != _spacing_of(image):
                        raise OSError(f"{path}: has another spacing than its source")
            return stored

        return self._ensure("image", key, read, write)

    def prepared(self, key: Any, source: Callable[[], AnyVolume]) -> PreparedImage:
        """The network's input that is stored under `key`, computed on first use."""
        return self._ensure(
            "prepared", key, PreparedImage, lambda path: PreparedImage.write(path, source())
        )

    def mask(self, key: Any, source: Callable[[], AbstractContextManager[AnyVolume]]) -> StoredMask:
        """The mask stored under `key`, made on first use."""

        def write(path: Path) -> StoredMask:
            with source() as mask:
                return StoredMask.write(path, mask)

        return self._ensure("mask", key, StoredMask, write)

    def _ensure(
        self, kind: str, key: Any, read: Callable[[Path], Stored], write: Callable[[Path], Stored]
    ) -> Stored:
        """The folder's name gives the format, so a file that states a newer one is damaged too."""
        path = self.folder / f"{kind}-{digest(key)}.h5"
        with suppress(OSError, InputError):
            return read(path)
        with lock_entry(path):
            with suppress(OSError, InputError):
                return read(path)
            if path.exists():
                log.info("%s is damaged or out of date, so it is made again.", path)
            return write(path)


def _spacing_of(image: LazyImage) -> Spacing:
    return tuple(map(float, image.spacing or (1.0,) * image.voxels.ndim))
