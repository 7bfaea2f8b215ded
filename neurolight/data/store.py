"""The cache: HDF5 arrays from which a cube is read without its volume, and what checks found.

An array's file begins with a checksum of the rest, in the block that HDF5 leaves to its user.
"""

import copy
import hashlib
import json
import logging
import math
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import asdict
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self, TypeVar

import h5py
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Spacing, Volume
from neurolight.atomic import write_text, writing
from neurolight.cache import cache_root, lock_entry, read_once, stamp
from neurolight.data.preprocessing.normalisation import MeanVariance
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.io import LazyImage
from neurolight.io.geometry import Sizes
from neurolight.volumes.blocks import AnyVolume, LazyVolume, Region, blocks, regions

log = logging.getLogger(__name__)

FORMAT = 2
"""Raise it also when a file would be read differently, or the store keeps the old voxels."""
_CHUNK = {2: (128, 128), 3: (16, 32, 32)}
_MOST_SITES = 100_000
_SLAB_VOXELS = 1 << 26
_SEAL, _SEAL_BYTES = b"neurolight crc32 ", 512


class StoredArray:
    """An array in an HDF5 file, safe to hand to data-loader workers.

    Attributes:
        digest: A hash of the values, whatever file they came from.
        nbytes: Its size in memory.
    """

    _held: Volume | None = None

    def __init__(self, path: Path) -> None:
        """Raises an `OSError` if the file is missing or damaged."""
        self.path, self._stamp = path, stamp(path)
        if not read_once(_is_sound, path):
            raise OSError(f"{path}: is damaged")
        with h5py.File(path, locking=False) as file:
            self.shape: tuple[int, ...] = file["voxels"].shape
            self.nbytes: int = file["voxels"].nbytes
            self.digest: str = file.attrs["digest"]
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


def _is_sound(path: Path) -> bool:
    try:
        with h5py.File(path, locking=False) as file, path.open("rb") as start:
            if (version := file.attrs["format"]) > FORMAT:
                raise InputError(
                    f"{path}: has the newer format {version}; upgrade neurolight to read it"
                )
            if file.userblock_size:
                return start.read(_SEAL_BYTES).startswith(_seal_of(path))
            # A run's pseudo-labels of format 1 have no checksum.
            return bool(file.attrs["digest"] == _digest_of(_lazy(file["voxels"])))
    except (InputError, MemoryError):
        raise
    except Exception:  # h5py has many for a damaged file
        return False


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


class StoredImage(StoredArray):
    """Intensities as the microscope gave them, with their spacing and statistics.

    Attributes:
        known_sizes: A voxel's sides, with None where they are not known.
        spacing: The same, with 1 in place of None.
    """

    known_sizes: tuple[float | None, ...]
    spacing: Spacing
    normalisation: MeanVariance

    @classmethod
    def write(cls, path: Path, voxels: AnyVolume, sizes: Sizes) -> Self:
        with _storing(path, voxels) as file:
            file["spacing"] = [float(size or 0) for size in sizes]
            file.update(asdict(MeanVariance.of(_lazy(file["voxels"]))))
        return cls(path)

    def normalised(self, region: Region) -> Volume:
        """A region, by the mean and variance of the whole."""
        return self.normalisation(self[region])

    @property
    def is_blank(self) -> bool:
        """Whether all its voxels are equal."""
        return self.normalisation.std == 1 and (voxels := self.lazy).min() == voxels.max()

    def _read_header(self, file: h5py.File) -> None:
        self.known_sizes = tuple(float(size) or None for size in file["spacing"])
        self.spacing = tuple(size or 1.0 for size in self.known_sizes)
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
            file["sites"] = _sites(mask if isinstance(mask, np.ndarray) else _lazy(file["voxels"]))
        return cls(path)

    def _read_header(self, file: h5py.File) -> None:
        self.sites = file["sites"][()]


def _sites(mask: AnyVolume) -> NDArray[np.int32]:
    step = sum(np.count_nonzero(block) for _, block in blocks(mask)) // _MOST_SITES + 1
    sites = np.vstack(
        [
            np.add(np.argwhere(block)[::step], [side.start for side in region])
            for region, block in blocks(mask)
        ]
    )
    return sites[np.lexsort(sites.T[::-1])].astype(np.int32)


T = TypeVar("T")
Stored = TypeVar("Stored", bound=StoredArray)


class Store:
    """A folder of stored arrays and findings, each named by a hash of all that it was made from.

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
                return StoredImage.write(path, image.voxels, image.known_sizes)

        return self._ensure("image", key, StoredImage, write)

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

    def finding(self, key: Any, compute: Callable[[], T]) -> T:
        """What a slow step returns, as plain JSON values. It is computed again after an upgrade."""
        path = self.folder / "findings" / f"{digest(_installed_at(), key)}.json"
        with suppress(OSError, ValueError, TypeError):
            checksum, found = json.loads(path.read_bytes())
            if checksum == digest(path.name, found):
                return found
        found = compute()
        with suppress(InputError):  # a cache that cannot be written only costs time
            write_text(path, json.dumps([digest(path.name, found), found]), overwrite=True)
        return found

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
                log.info("%s is damaged, so it is made again.", path)
            return write(path)


@cache
def _installed_at() -> int:
    """When our code last changed. Its version would not tell of a `git pull`."""
    return max(module.stat().st_mtime_ns for module in Path(__file__).parents[1].rglob("*.py"))
