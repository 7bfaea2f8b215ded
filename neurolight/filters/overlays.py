"""Scale bars and text that were burnt into an image.

They lie near its edge, and are drawn in one ink with edges that no microscope gives. JPEG and
antialiasing leave a pixel or two of doubt in each test.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from neurolight.arrays import Float32Array, Indices, Mask, Volume
from neurolight.filters.noise import level_and_noise
from neurolight.volumes.blocks import Region, shape_of

_SMALLEST_IMAGE = 64

_BORDER = 0.25
"""An overlay lies within this share of the image from one of its edges."""

_INK_LEVELS, _INK_SIGMAS = (0.8, 0.5, 0.25, 0.12), 3.0
"""Ink is sought above these shares of the highest contrast, as far as they clear the noise."""

_FAINTEST_INK = 0.02

_SHORTEST_BAR, _LOWEST_GLYPH, _MOST_GLYPHS = 12, 5, 1000

_SPILL = 0.1
"""The share of its contrast that ink leaves in the pixels beside it."""

_SAME_INK = 0.65
"""Thin strokes reach at least this share of their ink's contrast."""

_FEW_VALUES = 4
"""The outlines in a drawing have no more values than this."""

_RINGING = 7
"""How far JPEG's ringing reaches, in pixels."""


def find_overlays(stack: Volume) -> list[Region]:
    """The boxes of a raw (z, y, x) stack that hold a scale bar or text, each in one plane."""
    if min(stack.shape[1:]) < _SMALLEST_IMAGE:
        return []
    # Ink on a single plane shows in only one of the projections.
    projections = [stack[0]] if len(stack) == 1 else [stack.max(axis=0), stack.min(axis=0)]
    found: list[Region] = []
    for projection, sign in product(projections, (1, -1)):
        plane = sign * projection.astype(np.float32)
        ground, noise = level_and_noise(plane[::4, ::4], both_sides=True)
        contrast = plane - np.float32(ground)
        for box in _overlays(contrast, noise):
            peaks = (sign * stack[:, *box].astype(np.float32)).max(axis=(1, 2)) - ground
            inked = np.flatnonzero(peaks >= _SAME_INK * contrast[box].max()).tolist()
            found += [(slice(z, z + 1), *_widened(box, _RINGING)) for z in inked]
    return found


def _overlays(contrast: Float32Array, noise: float) -> list[Region]:
    """The boxes of those that are brighter than the ground."""
    boxes: list[Region] = []
    lone_bars = []
    faintest = max(_INK_SIGMAS * noise, _FAINTEST_INK * float(np.ptp(contrast)))
    for level in (share * float(contrast.max()) for share in _INK_LEVELS):
        if level <= faintest:
            break
        ink = contrast > level
        labels, _ = ndimage.label(ink, np.ones((3, 3)))
        marks = ndimage.find_objects(labels)
        lines = list(_lines(contrast, labels, marks))
        boxes += [line.box for line in lines if line.is_plainly_text]
        for bar in _bars(contrast, ink, labels, marks):
            if captions := [line.box for line in lines if line.is_caption_of(bar)]:
                boxes += [bar.box, *captions]
            elif bar.is_crisp and bar.ink > _INK_LEVELS[0] * contrast.max():
                lone_bars.append(bar)
    if lone_bars:
        rest = contrast.copy()
        for box in boxes + [bar.box for bar in lone_bars]:
            rest[_widened(box, _RINGING)] = 0
        boxes += [bar.box for bar in lone_bars if _is_foreign(bar, rest)]
    return boxes


@dataclass(frozen=True)
class _Bar:
    """A straight stroke of even ink with sharp edges, with any ticks, frame or filled box.

    Attributes:
        is_crisp: It is large, has square corners and no blur, and shows no noise.
    """

    box: Region
    ink: float
    is_crisp: bool


def _bars(
    contrast: Float32Array, ink: Mask, labels: Indices, marks: list[Region]
) -> Iterator[_Bar]:
    for turn in 1, -1:
        values, inked, numbers = (
            (contrast, ink, labels) if turn > 0 else (contrast.T, ink.T, labels.T)
        )
        for top, left, right in _top_edges(inked):
            rows, columns = marks[numbers[top, left] - 1][::turn]
            is_full = inked[top : rows.stop, left:right].mean(axis=1) > 0.9
            length, thickness = right - left, int(np.append(is_full, False).argmin())
            # A mark that is no larger than its bar is all overlay. A larger one holds a neurite.
            if is_apart := max(shape_of((rows, columns))) <= length + 2:
                box, bottom = (rows, columns), top + int(np.flatnonzero(is_full)[-1]) + 1
            else:
                box, bottom = (slice(top, top + thickness), slice(left, right)), top + thickness
            # A saturated neurite of a pixel or two can run straight for a while.
            is_slender = (1 if is_apart else 3) <= thickness <= length / 3
            if not (is_slender and _is_near_edge(box, values.shape)):
                continue
            stroke = values[top + thickness // 2, left:right]
            value, rings = float(np.median(stroke)), _rings(values, top, bottom, left, right)
            heights = value - rings[2]
            is_sharp = np.abs(rings[:2] - rings[2]) < _SPILL * heights * (1, 1, 3, 3)
            is_even = np.median(np.abs(stroke - value)) < _SPILL / 3 * value
            if is_even and (heights > value / 3).all() and is_sharp[1].all():
                steps = np.abs(np.diff([stroke, values[max(top - 3, 0), left:right]]))
                is_flat = np.median(steps[0]) <= np.median(steps[1]) / 2
                corners = values[np.ix_([top, bottom - 1], [left, right - 1])]
                is_flat &= corners.min() > value - 2 * _SPILL * heights.min()
                is_plain = thickness > (1 if is_apart else 3) and length >= 2 * _SHORTEST_BAR
                yield _Bar(box[::turn], value, bool(is_plain and is_flat and is_sharp.all()))


def _top_edges(ink: Mask) -> Iterator[tuple[int, int, int]]:
    """The row, start and stop of each long run of ink with little ink above it."""
    width = ink.shape[1]
    ends = np.flatnonzero(np.diff(ink, prepend=False, append=False)).reshape(-1, 2)
    lengths = ends[:, 1] - ends[:, 0]
    for start, stop in ends[(lengths >= _SHORTEST_BAR) & (lengths <= width / 2)].tolist():
        row, left = divmod(start, width + 1)
        right = left + stop - start
        if row and np.count_nonzero(ink[row - 1, left:right]) < (right - left) / 2:
            yield row, left, right


def _rings(values: Float32Array, top: int, bottom: int, left: int, right: int) -> Float32Array:
    """The median at 1, 2 and 3 pixels beyond each side of a box, (3, 4)."""
    out = np.arange(3)
    rows = values[:, left:right].take([top - 1 - out, bottom + out], axis=0, mode="clip")
    columns = values[top:bottom].take([left - 1 - out, right + out], axis=1, mode="clip")
    return np.vstack([np.median(rows, axis=2), np.median(columns, axis=0)]).T


def _is_foreign(bar: _Bar, rest: Float32Array) -> bool:
    """Whether the `rest` shows something that was not drawn. If not, the bar is a neurite."""
    blurred = ndimage.uniform_filter(rest, 3)
    level, noise = level_and_noise(blurred[::3, ::3], both_sides=True)
    subject = blurred > level + max(5 * noise, bar.ink / 100)
    if subject.sum() < 4 * _SHORTEST_BAR:
        return False
    lit = subject & (rest > np.quantile(blurred[subject], 0.75) / 2)
    _, counts = np.unique(rest[lit & ~ndimage.binary_erosion(lit)], return_counts=True)
    return bool(len(counts) > _FEW_VALUES and counts.max() < 0.75 * counts.sum())


@dataclass(frozen=True)
class _Line:
    """Marks of one ink that stand side by side, and are drawn with sharp, thin strokes.

    Attributes:
        is_plainly_text: It needs no bar beside it to be believed.
    """

    box: Region
    ink: float
    is_plainly_text: bool

    def is_caption_of(self, bar: _Bar) -> bool:
        rows, _ = self.box
        sides = zip(self.box, bar.box, strict=True)
        gap = max(max(a.start - b.stop, b.start - a.stop) for a, b in sides)
        is_alike = _SAME_INK < self.ink / bar.ink < 1 / _SAME_INK
        return is_alike and gap <= 2 * (rows.stop - rows.start)


def _lines(contrast: Float32Array, labels: Indices, marks: list[Region]) -> Iterator[_Line]:
    glyphs = [
        (number, box)
        for number, box in enumerate(marks, 1)
        if _LOWEST_GLYPH <= box[0].stop - box[0].start <= len(labels) / 6
        and _is_near_edge(box, labels.shape)
    ]
    if not 0 < len(glyphs) <= _MOST_GLYPHS:
        return
    shapes = [labels[box] == number for number, box in glyphs]
    peaks = np.array([contrast[box].max() for _, box in glyphs])
    tops, bottoms, lefts, rights = np.array(
        [(rows.start, rows.stop, columns.start, columns.stop) for _, (rows, columns) in glyphs]
    ).T
    heights = bottoms - tops
    taller = np.maximum.outer(heights, heights)
    is_next = np.minimum.outer(bottoms, bottoms) - np.maximum.outer(tops, tops) >= 0.45 * taller
    gaps = np.maximum.outer(lefts, lefts) - np.minimum.outer(rights, rights)
    is_next &= gaps <= np.where(np.equal.outer(bottoms, bottoms), 3, 1.2) * taller
    is_next &= np.minimum.outer(peaks, peaks) > _SAME_INK * np.maximum.outer(peaks, peaks)
    count, lines = connected_components(is_next, directed=False)
    for own in (np.flatnonzero(lines == line) for line in range(count)):
        box = slice(tops[own].min(), bottoms[own].max()), slice(lefts[own].min(), rights[own].max())
        height, width = shape_of(box)
        bent = sum(_is_bent(shapes[i]) for i in own) if len(own) > 1 else 0
        if width < 1.3 * height or not bent:
            continue
        around, ink = _widened(box, 3), float(np.median(peaks[own]))
        is_ink = np.isin(labels[around], [glyphs[i][0] for i in own])
        rings = ndimage.distance_transform_cdt(~is_ink, "taxicab")
        if not (rings > 2).any():
            continue
        beside, ground = (np.median(contrast[around][ring]) for ring in (rings == 2, rings > 2))
        if beside - ground < _SPILL / 2 * (ink - ground):
            is_clear = np.count_nonzero(labels[around]) < 1.3 * np.count_nonzero(is_ink)
            is_set = bent >= 2 and _is_typeset(tops[own], bottoms[own])
            yield _Line(box, ink, bool(is_clear and is_set))


def _is_typeset(tops: Indices, bottoms: Indices) -> bool:
    """Whether most glyphs stand on one baseline, and two are as tall as each other."""
    baseline = np.quantile(bottoms, 0.5, method="lower")
    heights = np.sort((bottoms - tops)[np.abs(bottoms - baseline) <= 1])
    if len(heights) < max(3, 0.6 * len(tops)):
        return False
    return bool(np.diff(heights).min() <= 1 and bottoms.max() - tops.min() <= 1.5 * heights[-1])


def _is_bent(glyph: Mask) -> bool:
    """Whether several rows or columns cross it twice, as they do most letters and no blob."""
    crossings = (np.diff(a, prepend=False).sum(axis=1) for a in (glyph, glyph.T))
    return sum(int((n > 2).sum()) for n in crossings) >= len(glyph) / 3


def _is_near_edge(box: Region, shape: tuple[int, ...]) -> bool:
    sides = zip(box, shape, strict=True)
    return any(min(side.stop, size - side.start) <= _BORDER * size for side, size in sides)


def _widened(box: Region, margin: int) -> Region:
    return tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
