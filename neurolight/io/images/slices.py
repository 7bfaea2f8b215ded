"""A folder with one file for each slice."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Volume
from neurolight.errors import LocatedError
from neurolight.io.formats import SLICES, TIFF, suffix_of
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.likeness import are_unrelated
from neurolight.io.images.limits import MOST_PAGES, check_count
from neurolight.io.images.views import Pages, View

log = logging.getLogger(__name__)

_NUMBER = re.compile(r"(?P<sign>[-+]?)(?P<whole>\d+)(?:[.,](?P<part>\d+))?")
_Z_WORD = re.compile(r"(^z(pos|stack|step|index)?|(?<![hy])z|slice|plane|section|layer|depth)$")
_OTHER_WORDS = dict.fromkeys(("t", "tp", "time"), "T") | dict.fromkeys(("ch", "channel"), "C")
_OTHER_WORDS |= {"c": "C"} | dict.fromkeys(("tile", "fov", "well"), "P")
_UNRELATED = "neighbouring files show unrelated fields"
_WORD_AND_NUMBER = re.compile(r"(?<![^\W\d_])([^\W\d_]+)[\W_]?(\d+)")


class SeparateImages(LocatedError):
    """A folder of sound images that are not the slices of one stack."""


class _Order(NamedTuple):
    """One stack's files in their order, and what their names say.

    Attributes:
        axis: The letter of what they count.
        step: Of their numbers.
        says_z: Whether a word in them says that they are slices.
        doubt: Why they seem to be no slices.
        gap: Between which of them slices are missing.
    """

    files: list[Path]
    axis: str = "Z"
    step: float = 1
    says_z: bool = False
    doubt: str | None = None
    gap: str | None = None


def slice_files(folder: Path) -> list[Path]:
    """The folder's slices, sorted by name. If most are TIFFs, any other picture is a preview."""
    files = sorted(f for f in folder.iterdir() if suffix_of(f, SLICES) and f.name[0] != ".")
    tiffs = tiffs_among(files)
    return tiffs if len(tiffs) > len(files) / 2 else files


def tiffs_among(slices: Sequence[Path]) -> list[Path]:
    return [file for file in slices if suffix_of(file, TIFF)]


def stack_slices(
    folder: Path,
    files: Sequence[Path],
    open_slice: Callable[[Path], AbstractContextManager[Hyperstack]],
) -> Hyperstack:
    """Stack `files` along z, in the order of the number in their names that means z.

    Channels, time points and tiles that the names count besides become axes too.
    """
    check_count(folder, len(files), MOST_PAGES, "slices", "split the folder")
    by_digits = sorted(files, key=lambda file: ([*map(int, re.findall(r"\d+", file.stem))], file))
    sides, stacks = _stacks(folder, by_digits)
    ordered = [_in_order(folder, stack) for stack in stacks]
    files, order = [file for stack in ordered for file in stack.files], ordered[0]
    with open_slice(files[0]) as first:
        shape, dtype, layout = first.array.shape, first.array.dtype, _layout(first)
    if set(first.axes) & set("ZTQP"):
        raise _separate(folder, f"{files[0].name} is a stack of shape {shape}, not a slice")
    if "C" in (*sides, order.axis) and "C" in first.axes:
        raise LocatedError(
            folder,
            f"has files for each channel, but {files[0].name} has channels of its own; "
            "give each channel a folder of its own",
        )

    def read_page(z: int) -> Volume:
        with open_slice(files[z]) as plane:
            if _layout(plane) != layout:
                unlike = f"{files[z].name} is {_layout(plane)} but {files[0].name} is {layout}"
                raise _separate(folder, unlike, ", or keep only one stack's slices in the folder")
            return plane.array[tuple(slice(0, size) for size in shape)]

    pages = Pages((*sides.values(), len(stacks[0]), *shape), dtype, len(shape), read_page)
    spacing = dict(first.spacing)
    # Numbers such as 0, 5, 10 may be those of every fifth slice, which a header cannot know.
    if (z_step := spacing.get("Z")) and not np.isclose(order.step, [1, z_step], rtol=0.05).any():
        del spacing["Z"]
    axes = "".join(sides) + order.axis + first.axes
    stack = Hyperstack.of(folder, pages, axes, spacing, placement=first.placement)
    if gap := next((one.gap for one in ordered if one.gap), None):
        planes = [len(sides), axes.index("Y"), axes.index("X")]
        if order.axis != "Z":
            raise _separate(folder, f"names such as {files[0].name} count no slices")
        if not order.says_z and are_unrelated(stack.array.transpose(planes)):
            raise _separate(folder, _UNRELATED)
        raise LocatedError(
            folder,
            f"slices are missing {gap}, or are unevenly spaced; add them, if need be as copies "
            "of a neighbour, or number the files evenly if the numbers do not mean depth",
        )

    def check(volume: View) -> None:
        if order.doubt or are_unrelated(volume):
            insist = ", or if they are slices give ZYX as --axes (in a manifest, the column axes)"
            if len(own := stack.squeezed().axes.replace("S", "C")) > 3:
                insist = insist.replace("ZYX", own)
            raise _separate(folder, order.doubt or _UNRELATED, insist)

    return stack if order.says_z or order.axis != "Z" else replace(stack, check=check)


def _separate(folder: Path, cause: str, other_remedy: str = "") -> SeparateImages:
    return SeparateImages(
        folder,
        f"holds separate images, as {cause}; name one of them, or run 'trace' or 'predict' on "
        f"the folder with --out DIR to treat each{other_remedy}",
    )


def _layout(plane: Hyperstack) -> str:
    return f"{plane.array.dtype.name} {plane.array.shape}"


def _stacks(folder: Path, files: list[Path]) -> tuple[dict[str, int], list[list[Path]]]:
    """The length of each axis that the names count beside z, and the stacks in raster order."""
    counts = [
        [n for n in _WORD_AND_NUMBER.finditer(file.stem) if n[1].casefold() in _OTHER_WORDS]
        for file in files
    ]
    if len({tuple(number[1].casefold() for number in own) for own in counts}) > 1:
        return {}, [files]
    # A time stamp has a new value in each name.
    columns = [c for c in zip(*counts, strict=True) if 1 < len({n[2] for n in c}) < len(files)]
    values = {_OTHER_WORDS[c[0][1].casefold()]: sorted({int(n[2]) for n in c}) for c in columns}
    if not columns or len(values) < len(columns):
        return {}, [files]
    stacks = defaultdict[tuple[int, ...], dict[str, Path]](dict)
    for file, numbers in zip(files, zip(*columns, strict=True), strict=True):
        rest = file.stem
        for number in reversed(numbers):
            rest = rest[: number.start(2)] + rest[number.end(2) :]
        stacks[tuple(int(number[2]) for number in numbers)][rest] = file
    slices = {rest: file for stack in stacks.values() for rest, file in stack.items()}
    if len(slices) in (1, len(files)) or sum(map(len, stacks.values())) < len(files):
        return {}, [files]
    for place in product(*values.values()):
        if absent := sorted(slices.keys() - stacks[place].keys()):
            named = " and ".join(f"{c[0][1]} {n}" for c, n in zip(columns, place, strict=True))
            raise LocatedError(
                folder,
                f"has {slices[absent[0]].name}, but not that slice for {named}; add the file, or "
                "give each channel, time point or stack a folder of its own",
            )
    sides = {axis: len(numbers) for axis, numbers in values.items()}
    return sides, [[*stacks[place].values()] for place in product(*values.values())]


class _Column(NamedTuple):
    """The numbers at one place in the names, and the word before them."""

    label: str
    values: list[float]

    @property
    def steps(self) -> NDArray[np.float64]:
        return np.diff(sorted(self.values)).round(9)

    @property
    def is_unique(self) -> bool:
        return bool(self.steps.all())

    @property
    def order(self) -> tuple[int, ...]:
        return tuple(np.argsort(self.values, kind="stable").tolist())


def _in_order(folder: Path, files: list[Path]) -> _Order:
    """Sort by the number that means z. Names that betray a stray file are refused."""
    patterns = {file: _NUMBER.sub("0", file.stem).casefold() for file in files}
    usual, count = Counter(patterns.values()).most_common(1)[0]
    if strays := [file for file, pattern in patterns.items() if pattern != usual]:
        unlike = f"{strays[0].name} is not named like the other files"
        if count > 1:
            raise _separate(folder, unlike, ", or keep only one stack's slices in the folder")
        return _Order(files, doubt=unlike)
    if len(files) == 1:
        return _Order(files)
    columns = list(_columns(folder, files))
    column = _depth(folder, files, [c for c in columns if len(set(c.values)) > 1])
    ordered, steps = [files[n] for n in column.order], column.steps
    says_z, gap = bool(_Z_WORD.search(column.label)), None
    # Depths that were rounded, as 0, 2, 5 and 7 for steps of 2.5, leave no gap.
    if steps.max() > 1.5 * steps.min():
        gap = f"between {ordered[steps.argmax()].name} and {ordered[steps.argmax() + 1].name}"
    return _Order(ordered, _OTHER_WORDS.get(column.label, "Z"), steps.mean(), says_z, gap=gap)


def _depth(folder: Path, files: list[Path], varying: list[_Column]) -> _Column:
    """The number after a word for z, or else the one order that the numbers allow."""
    candidates = [column for column in varying if _Z_WORD.search(column.label)] or varying
    if not candidates or not candidates[0].is_unique:
        values = candidates[0].values if candidates else [0] * len(files)
        twin = Counter(values).most_common(1)[0][0]
        twins = [file.name for file, value in zip(files, values, strict=True) if value == twin]
        raise _separate(
            folder,
            f"{twins[0]} and {twins[1]} do not differ in the slice number alone",
            ", or give each channel, time point or stack a folder of its own",
        )
    candidates = [column for column in candidates if column.is_unique]
    # A slice number counts evenly, where a time stamp or an exposure does not.
    candidates = [column for column in candidates if np.ptp(column.steps) == 0] or candidates
    if len({column.order for column in candidates}) > 1:
        counts = [column for column in candidates if (column.steps == 1).all()]
        if len({column.order for column in counts}) != 1:
            raise LocatedError(
                folder,
                f"the numbers in names such as {files[0].name} put the slices in different orders; "
                "rename the files so that z stands before the slice number, and before no other",
            )
        return counts[0]
    return candidates[0]


def _columns(folder: Path, files: list[Path]) -> Iterator[_Column]:
    """A hyphen may be a minus or not, and a point may be a decimal one or part two numbers."""
    for found in zip(*(_NUMBER.finditer(file.stem) for file in files), strict=True):
        before = found[0].string[: found[0].start()]
        label = re.findall(r"([^\W\d_]*)[\W_]*$", before)[0].casefold()
        is_z = bool(_Z_WORD.search(label))
        column = _Column(label, [float(f"{n['whole']}.{n['part'] or 0}") for n in found])
        signs = [-1 if number["sign"] == "-" else 1 for number in found]
        signed = _Column(label, np.multiply(signs, column.values).tolist())
        is_decimal = signed.is_unique and (is_z or signed.steps.max() < 2.5 * signed.steps.min())
        if all(number["part"] for number in found) and not is_decimal:
            parts = [[float(number[name]) for number in found] for name in ("whole", "part")]
            yield _Column(label if len(set(parts[0])) > 1 else "", parts[0])
            yield _Column("" if len(set(parts[0])) > 1 else label, parts[1])
            continue
        is_signed = len(set(signs)) > 1 or (is_z and before[-1:] in ("_", "=", " "))
        is_padded = any(re.match(r"0\d", number["whole"]) for number in found)
        is_count = is_padded or 0 in column.values or column.steps.min() in (0, 1)
        if max(signs) < 0 and label == "z" and not (is_signed or is_count):
            is_signed = True
            log.warning(
                "%s: the hyphen in names such as %s is taken for a minus; if it is none, "
                "rename the files without it",
                *(folder, files[0].name),
            )
        yield signed if is_signed else column
