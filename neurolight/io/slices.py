"""A folder with one file for each slice."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from neurolight.arrays import Volume
from neurolight.errors import LocatedError
from neurolight.io.hyperstack import Hyperstack
from neurolight.io.views import Pages

log = logging.getLogger(__name__)

_NUMBER = re.compile(r"\d+")


def stack_slices(
    folder: Path,
    files: Sequence[Path],
    open_slice: Callable[[Path], AbstractContextManager[Hyperstack]],
) -> Hyperstack:
    """Stack `files` along z, in the order of the number in their names."""
    files = _in_order(folder, files)
    with open_slice(files[0]) as first:
        shape, dtype, layout = first.array.shape, first.array.dtype, _layout(first)
    if set(first.axes) & set("ZTQ"):
        raise LocatedError(
            folder,
            f"{files[0].name} is a stack of shape {shape}, not a slice; "
            "name that file, not its folder",
        )

    def read_page(z: int) -> Volume:
        with open_slice(files[z]) as plane:
            if _layout(plane) != layout:
                raise LocatedError(
                    folder,
                    f"{files[z].name} is {_layout(plane)} but {files[0].name} is "
                    f"{layout}; keep only the slices of one stack in the folder",
                )
            return plane.array[tuple(slice(0, size) for size in shape)]

    pages = Pages((len(files), *shape), dtype, len(shape), read_page)
    return Hyperstack.of(folder, pages, "Z" + first.axes, first.spacing)


def _layout(plane: Hyperstack) -> str:
    return f"{plane.array.dtype.name} {plane.array.shape}"


def _in_order(folder: Path, files: Sequence[Path]) -> list[Path]:
    """Sort by number, and refuse names that betray a stray file or a second channel."""
    patterns = {file: _NUMBER.sub("0", file.stem).casefold() for file in sorted(files)}
    usual = Counter(patterns.values()).most_common(1)[0][0]
    if strays := [file for file, pattern in patterns.items() if pattern != usual]:
        raise LocatedError(
            folder,
            f"{strays[0].name} is not named like the other slices; "
            "keep only one stack's slices in the folder, with names that differ in a number",
        )
    numbered = sorted(([int(n) for n in _NUMBER.findall(file.stem)], file) for file in files)
    ordered = [file for _, file in numbered]
    columns = zip(*(numbers for numbers, _ in numbered), strict=True)
    positions = next((column for column in columns if len(set(column)) > 1), [0] * len(files))
    steps = np.diff(positions).tolist()
    if 0 in steps:
        twin = steps.index(0)
        raise LocatedError(
            folder,
            f"{ordered[twin].name} and {ordered[twin + 1].name} do not differ in the "
            "slice number alone; give each channel, time point or stack a folder of its own",
        )
    if steps and max(steps) >= 2 * min(steps):
        gap = steps.index(max(steps))
        log.warning(
            "%s: slices seem to be missing between %s and %s; the rest are stacked without a gap",
            folder,
            ordered[gap].name,
            ordered[gap + 1].name,
        )
    return ordered
