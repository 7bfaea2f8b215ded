"""Fingerprints of images, which tell a copy even in another type or on another scale."""

import hashlib
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from neurolight.data.volumes import StoredVolume
from neurolight.digests import digest
from neurolight.volumes.blocks import AnyVolume, regions

_BIN = 4
_BLOCK = (16, 512, 512)
_BUCKETS, _BITS = 4093, 256
_MOST_DIFFERENT = 56
"""Of the bits. Two unrelated images differ in 128, give or take 8."""


def fingerprint_of(volume: StoredVolume) -> str | None:
    """That of a dataset's image, which the cache keeps."""
    return volume.of_image("fingerprint", lambda: fingerprint(volume.image.lazy))


def fingerprint(volume: AnyVolume) -> str | None:
    """A hash of the shape, and the signs of random projections of the fine detail (SimHash).

    Results store it, so it must never change. An image without such detail has none.
    """
    buckets = np.zeros(_BUCKETS)
    for region in regions(volume.shape, _BLOCK[-volume.ndim :]):
        detail = _detail(volume[region]).ravel()
        places = np.arange(detail.size) % _BUCKETS
        buckets = np.roll(buckets, 1) + np.bincount(places, detail, _BUCKETS)
    if not buckets.any():
        return None
    return f"{digest(volume.shape)[:6]}-{np.packbits(_projections() @ buckets > 0).tobytes().hex()}"


class Fingerprints:
    """Some images' fingerprints, among which the original of a copy is looked up."""

    def __init__(self, fingerprints: Iterable[str | None]) -> None:
        by_shape: dict[str, list[str]] = {}
        for one in filter(None, fingerprints):
            by_shape.setdefault(one.partition("-")[0], []).append(one)
        self._by_shape = {shape: (all_, _bits(all_)) for shape, all_ in by_shape.items()}

    def like(self, fingerprint: str | None) -> list[str]:
        """Those that are of the same image, or of its negative."""
        if not fingerprint or (shape := fingerprint.partition("-")[0]) not in self._by_shape:
            return []
        known, bits = self._by_shape[shape]
        different = np.bitwise_count(bits ^ _bits([fingerprint])).sum(axis=1)
        are_alike = np.minimum(different, _BITS - different) <= _MOST_DIFFERENT
        return [known[at] for at in np.flatnonzero(are_alike)]


def _detail(block: NDArray[np.generic]) -> NDArray[np.float64]:
    """Mixed differences of bins, which leave out shading, stripes and the edges of padding."""
    *planes, rows, columns = block.shape
    cut = block[..., : rows - rows % _BIN, : columns - columns % _BIN]
    bins = cut.reshape(*planes, rows // _BIN, _BIN, columns // _BIN, _BIN)
    mixed = np.diff(np.diff(bins.sum(axis=(-3, -1), dtype=np.float64), axis=-1), axis=-2)
    if not (sizes := np.abs(mixed)).any():
        return mixed
    # Hot pixels and a scale bar, which different images share, must not outweigh the rest.
    return np.sign(mixed) * np.sqrt(np.minimum(sizes, np.quantile(sizes[sizes > 0], 0.95)))


@cache
def _projections() -> NDArray[np.float64]:
    # NumPy's generators may change their streams between releases, and a hash may not.
    noise = np.frombuffer(hashlib.shake_128(b"fingerprint").digest(_BITS * _BUCKETS), np.uint8)
    return noise.reshape(_BITS, _BUCKETS).astype(np.float64) - 127.5


def _bits(fingerprints: list[str]) -> NDArray[np.uint64]:
    content = b"".join(bytes.fromhex(one.partition("-")[2]) for one in fingerprints)
    return np.frombuffer(content, np.uint64).reshape(len(fingerprints), -1)
