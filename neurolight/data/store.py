"""Chunked HDF5 arrays, from which a cube is read without reading its volume."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from filelock import FileLock
from numpy.typing import NDArray
from platformdirs import user_cache_path

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.atomic import writing
from neurolight.data.normalisation import Normalisation
from neurolight.digests import digest, digest_array
from neurolight.errors import InputError

FORMAT = 1
_CHUNK = {2: (128, 128), 3: (16, 32, 32)}
_MOST_SITES = 100_000


class StoredArray:
    """An array in an HDF5 file, safe to hand to data-loader workers.

    Attributes:
        digest: A hash of the values, whatever file they came from.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._opened: tuple[int, h5py.Dataset] | None = None
        with h5py.File(path, locking=False) as file:
            self.shape: tuple[int, ...] = file["voxels"].shape
            self.digest: str = file.attrs["digest"]
            self._read_header(file)

    def __getitem__(self, region: Any) -> Volume:
        # A handle that has crossed a fork gives wrong reads, so each process opens its own.
        if self._opened is None or self._opened[0] != os.getpid():
            self._opened = os.getpid(), h5py.File(self.path, locking=False)["voxels"]
        return self._opened[1][region]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_opened": None}

    def _read_header(self, file: h5py.File) -> None:
        """Keep what a kind of array stores beside its voxels."""

    @classmethod
    def _write(cls, path: Path, voxels: Volume, header: dict[str, Any]) -> Self:
        with writing(path, overwrite=True) as draft, h5py.File(draft, "w", locking=False) as file:
            file.attrs.update(format=FORMAT, digest=digest_array(voxels))
            file.create_dataset(
                "voxels",
                data=voxels,
                chunks=tuple(map(min, _CHUNK[voxels.ndim], voxels.shape)),
                # Noisy intensities hardly shrink, and unpacking them would slow every cube.
                compression="lzf" if voxels.dtype == bool else None,
            )
            file.update(header)
        return cls(path)


class StoredImage(StoredArray):
    """Intensities as the microscope gave them, with their spacing and statistics."""

    spacing: Spacing
    normalisation: Normalisation

    @classmethod
    def write(cls, path: Path, voxels: Volume, spacing: Spacing) -> Self:
        statistics = Normalisation.of(voxels)
        header = {"spacing": spacing, "mean": statistics.mean, "std": statistics.std}
        return cls._write(path, voxels, header)

    def _read_header(self, file: h5py.File) -> None:
        self.spacing = tuple(map(float, file["spacing"]))
        self.normalisation = Normalisation(float(file["mean"][()]), float(file["std"][()]))


class StoredMask(StoredArray):
    """A label or an ignore mask.

    Attributes:
        sites: Indices of an even sample of its set voxels, (N, axes), to centre cubes on.
    """

    sites: NDArray[np.int32]

    @classmethod
    def write(cls, path: Path, mask: Mask) -> Self:
        every = np.flatnonzero(mask)
        sample = every[:: len(every) // _MOST_SITES + 1]
        sites = np.column_stack(np.unravel_index(sample, mask.shape)).astype(np.int32)
        return cls._write(path, mask, {"sites": sites})

    def _read_header(self, file: h5py.File) -> None:
        self.sites = file["sites"][()]


class Store:
    """A folder of stored arrays, each named by a hash of all that it was made from.

    Args:
        folder: By default $NEUROLIGHT_CACHE, or else the user's cache folder.
    """

    def __init__(self, folder: Path | None = None) -> None:
        root = folder or os.environ.get("NEUROLIGHT_CACHE") or user_cache_path("neurolight")
        self.folder = Path(root).expanduser() / f"store-{FORMAT}"

    def image(self, key: Any, make: Callable[[], tuple[Volume, Spacing]]) -> StoredImage:
        """The image stored under `key`, made on first use."""
        return StoredImage(self._ensure("image", key, lambda to: StoredImage.write(to, *make())))

    def mask(self, key: Any, make: Callable[[], Mask]) -> StoredMask:
        """The mask stored under `key`, made on first use."""
        return StoredMask(self._ensure("mask", key, lambda to: StoredMask.write(to, make())))

    def _ensure(self, kind: str, key: Any, write: Callable[[Path], object]) -> Path:
        path = self.folder / f"{kind}-{digest(key)}.h5"
        if _opens(path):
            return path
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(path.with_suffix(".lock")).acquire()
        except OSError as error:
            raise InputError(
                f"{self.folder}: the cache cannot be written ({error.strerror}); "
                "choose another folder with --data.cache"
            ) from error
        with lock:
            if not _opens(path):
                write(path)
        return path


def _opens(path: Path) -> bool:
    try:
        with h5py.File(path, locking=False):
            return True
    except OSError:
        return False
