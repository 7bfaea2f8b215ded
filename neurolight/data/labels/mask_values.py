"""Which of a mask's values are meant: as a user lists them, and as a message suggests them."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from neurolight.arrays import Mask, Volume
from neurolight.errors import InputError
from neurolight.io.images.palettes import COLOUR_BITS
from neurolight.volumes.blocks import AnyVolume, LazyVolume, blocks

TRANSPARENT = 1 << 24
"""The colour of a pixel that has none. Its number is 0."""

_NUMBER = r"(-?\d+(?:\.\d+)?)"
_ITEM = re.compile(
    rf"(?:#(?P<colour>[0-9a-f]{{6}})|(?P<slices>empty[-_ ]slices)|(?P<sign>>=?)\s*{_NUMBER}"
    rf"|{_NUMBER}(?:(?P<open>\+)|(?:-|\s*(?:- |\u2013|\.\.|to)\s*){_NUMBER})?)(?:[\s,;|]+|$)"
)
_MOST_LISTED, _MOST_COUNTED = 6, 1000


@dataclass(frozen=True)
class Values:
    """A choice among a mask's values.

    Attributes:
        ranges: Of numbers, with both ends included.
        colours: Each as 0xRRGGBB.
        empty_slices: Whether it also takes in each slice in which nothing is labelled.
    """

    ranges: tuple[tuple[float, float], ...] = ()
    colours: tuple[int, ...] = ()
    empty_slices: bool = False

    @classmethod
    def parse(cls, text: str | None, name: str) -> Self:
        """From a text such as "2", "0 4", "1-5", "1+" or "#ff0000". `name` is for the error."""
        rest = (text or "").strip("[]() ").casefold().replace("\u2212", "-").replace("\xa0", " ")
        ranges, colours, empty_slices = [], [], False
        while match := _ITEM.match(rest):
            colour, slices, sign, bound, low, is_open, high = match.groups()
            if colour:
                colours.append(int(colour, 16))
            elif slices and "ignore" in name:
                empty_slices = True
            elif sign:
                least = float(bound) if sign == ">=" else math.nextafter(float(bound), math.inf)
                ranges.append((least, math.inf))
            elif low and float(low) <= float(high or low):
                ranges.append((float(low), math.inf if is_open else float(high or low)))
            else:
                break
            rest = rest[match.end() :]
        if rest:
            raise InputError(
                f"{name} cannot be {text!r}; list numbers, ranges or colours with spaces between "
                "them, such as '2', '0 4', '1 to 5', '1+' or '#ff0000'"
            )
        return cls(tuple(sorted(ranges)), tuple(sorted(colours)), empty_slices)

    def __bool__(self) -> bool:
        return bool(self.ranges or self.colours or self.empty_slices)

    def among(self, block: Volume, *, coloured: bool) -> Mask:
        """Where a block has one of them. One that is `coloured` holds a palette's codes."""
        numbers = block >> COLOUR_BITS if coloured else block
        found = np.zeros(block.shape, bool)
        for low, high in self.ranges:
            # ">0" is parsed as the least float64 above 0, which float32 would round to 0.
            found |= (numbers > 0 if 0 < low < 1e-300 else numbers >= low) & (numbers <= high)
        for colour in self.colours:
            if coloured:
                found |= block % (1 << COLOUR_BITS) == colour
            elif colour % 0x010101 == 0:
                found |= block == colour & 255
        return found


@dataclass(frozen=True)
class ValueCounts:
    """How many voxels have each value, and the image's summed intensity under them."""

    counts: Counter[float]
    sums: Counter[float]

    @classmethod
    def of(cls, mask: LazyVolume, image: AnyVolume | None = None) -> Self:
        """It stops early in a file with as many values as an image has."""
        tally = cls(Counter(), Counter())
        for region, block in blocks(mask):
            values, places, counts = np.unique(block, return_inverse=True, return_counts=True)
            tally.counts.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
            if image is not None:
                sums = np.bincount(places.ravel(), image[region].ravel())
                tally.sums.update(dict(zip(values.tolist(), sums.tolist(), strict=True)))
            if len(tally.counts) > _MOST_COUNTED:
                break
        return tally

    @property
    def commonest(self) -> float:
        return self.counts.most_common(1)[0][0]

    def listing(self, name: Callable[[float], str]) -> str:
        """The values with their shares, as in "0 (97%), 1 (2.4%) and 2 (0.6%)"."""
        values, total = sorted(self.counts), self.counts.total()
        if len(values) > _MOST_LISTED:
            first, last = ", ".join(map(name, values[:4])), name(values[-1])
            return f"{first} and {len(values) - 4} more, up to {last}"
        shares = (100 * self.counts[value] / total for value in values)
        return _joined(
            f"{name(value)} ({share:{'.0f' if share >= 10 else '.2g'}}%)"
            for value, share in zip(values, shares, strict=True)
        )

    def advice(self, word: Callable[[float], str], numbers: Iterable[float]) -> str:
        """The cells that would probably be right, judged by the image's brightness."""
        how = "in a column of that name, or for all rows as --data.label_values"
        if len(self.counts) > _MOST_LISTED:
            top, ground = max(numbers), word(self.commonest)
            if top == 255 or top <= 1 or top % 1:
                least = "128" if top == 255 else f"{top / 2:.1g}"
                return f"if they are probabilities, set label_values to {least}+ ({how})"
            if 3 * self.counts[self.commonest] < self.counts.total():
                return "it has no background, like an image; check that the row names its mask"
            least = "2" if ground == "1" else "1"
            return f"if each is a neurite, set label_values to {least}+ ({how})"
        means = {value: self.sums[value] / count for value, count in self.counts.items()}
        darkest = min(means.values())
        level = darkest + (max(means.values()) - darkest) / 2
        marks = sorted(set(means) - {self.commonest}) or list(means)
        bright = [value for value in marks if means[value] >= level] or marks
        dark = " ".join(word(value) for value in marks if value not in bright)
        if not dark and len(bright) > 1 and word(self.commonest) in ("0", "#000000"):
            return f"the image is bright under all but 0, so set label_values to '1+' ({how})"
        cell = " ".join(dict.fromkeys(map(word, bright)))
        advice = f"the image is brightest under {cell}, so set label_values to '{cell}' ({how})"
        if not dark:
            return advice
        ground = word(self.commonest)
        return (
            f"{advice}, with any other value that is neurite. The rest is background, unless "
            f"you set ignore_values to '{dark}' (if that must not count) or to '{ground}' (if that "
            "means unlabelled)"
        )


def _joined(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
