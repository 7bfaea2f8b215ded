"""Vaa3D's PBD compression: runs of literal values, of small differences, and of one value.

A code byte begins each run, and gives its kind and its length. Each run is checked against the
ends of the stream and of the image before it is decoded, as numba checks no index.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Volume

MOST_VOXELS_PER_BYTE = 64


def unpack(
    stream: NDArray[np.uint8], count: int, dtype: np.dtype, *, big_endian: bool
) -> Volume | None:
    """Decode `count` uint8 or uint16 voxels. None unless the stream holds exactly so many."""
    if count > MOST_VOXELS_PER_BYTE * len(stream):
        return None
    voxels = np.empty(count, dtype)
    whole = _unpack8(stream, voxels) if dtype == np.uint8 else _unpack16(stream, voxels, big_endian)
    return voxels if whole else None


@numba.njit(cache=True)
def _unpack8(stream: NDArray[np.uint8], voxels: NDArray[np.uint8]) -> bool:
    read = written = value = 0
    while read < len(stream):
        code = int(stream[read])
        read += 1
        if code < 33:
            length = size = code + 1
        elif code < 128:
            length = code - 32
            size = (length + 3) // 4
        else:
            length, size = code - 127, 1
        if read + size > len(stream) or written + length > len(voxels):
            return False
        if code >= 128:
            value = int(stream[read])
            voxels[written : written + length] = value
        else:
            for i in range(length):
                if code < 33:
                    value = int(stream[read + i])
                else:
                    step = (stream[read + i // 4] >> (2 * (i % 4))) & 3  # Lowest bits first.
                    value += -1 if step == 3 else step
                voxels[written + i] = value
        read += size
        written += length
    return written == len(voxels)


@numba.njit(cache=True)
def _unpack16(stream: NDArray[np.uint8], voxels: NDArray[np.uint16], big_endian: bool) -> bool:
    read = written = value = 0
    high, low = (0, 1) if big_endian else (1, 0)
    while read < len(stream):
        code = int(stream[read])
        read += 1
        if code < 32:
            length, bits = code + 1, 16
        elif code < 80:
            length, bits = code - 31, 3
        elif code < 183:
            length, bits = code - 79, 4
        elif code < 223:
            length, bits = code - 182, 5
        else:
            length, bits = code - 222, 0
        size = (length * bits + 7) // 8 if bits else 2
        if read + size > len(stream) or written + length > len(voxels):
            return False
        for i in range(length):
            if bits in (0, 16):
                word = read + 2 * i if bits else read
                value = int(stream[word + high]) << 8 | stream[word + low]
            else:
                step = 0
                for bit in range(i * bits, (i + 1) * bits):  # Highest bits first, across bytes.
                    step = step << 1 | (stream[read + bit // 8] >> (7 - bit % 8)) & 1
                half = 1 << (bits - 1)
                value += step if step <= half else half - step
            voxels[written + i] = value
        read += size
        written += length
    return written == len(voxels)
