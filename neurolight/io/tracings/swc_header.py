"""The comments in which tools say what an SWC file's coordinates mean. Files are (x, y, z)."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from neurolight.arrays import Spacing
from neurolight.errors import LocatedError
from neurolight.io.geometry import micrometres
from neurolight.io.tracings.coordinates import MICROMETRE, UPRIGHT, ZERO, Coordinates, Grid, Vector

_IN_VOXELS = "in voxels, whose size in micrometres, x first, is:"
_UNKNOWN = "unknown"
_SEPARATION = "Voxel separation (x,y,z):"
_ORIGIN = "First voxel (x,y,z):"
_DIRECTIONS = "Directions of the voxels' x, y and z:"
_SHAPE = "Image extent in voxels, x first:"
_NEURON = "Neuron number in its image:"

_COMMENT = re.compile(r'\n[^\S\n]*+"?#(.{0,10000})')
_MOST_COMMENTS = 5000
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_SUBJECT = (
    r"(?:all|the|node|spatial|length|distance|space|of|and|for|units?|coordinates?|coords"
    r"|positions?|lengths|distances|dimensions|values|radii|radius|xyzr?|[xyzr])"
)
_UNIT_LINES = (
    # As navis writes it, in JSON.
    re.compile(r"""meta:.*["']units["']\s*:\s*["'](?P<unit>[^"']*)["'].*""", re.IGNORECASE),
    # The columns' names, as in "id type x(um) y(um) z(um) radius parent".
    re.compile(
        r".*\bx[ _]?[(\[]?(?P<unit>[^\W\d_]+)[)\]]?[ ,;]+y[ _]?[(\[]?(?P=unit)(?![^\W_]).*",
        re.IGNORECASE,
    ),
    re.compile(
        rf"(?P<subject>(?:{_SUBJECT}(?![^\W_])[\s,/&_()]*+)++)"
        r"(?:(?:are|is|given|expressed|measured|in)\b\s*|[:=]\s*)*+"
        r"(?P<unit>[^(;]+?)\.?\s*(?:[(;].*)?",
        re.IGNORECASE,
    ),
)
_SIZE_LINE = re.compile(
    r"(?:voxel|pixel)[ _]?(?:separation|size|spacing)s?(?P<rest>.*)", re.IGNORECASE
)
_VOXELS = re.compile(r"(?:image )?(?:voxel|pixel|px)s?(?: (?:units|coordinates))?", re.IGNORECASE)
_SPOILT_MICRO = re.compile("(?:\u00c2\u00b5|\u00ce\u00bc|[?\ufffd]+)m$")
"""What is left of the micro sign after a trip through another encoding."""

_MENTION = re.compile(
    r"(?<![^\W\d])(?:[un\u00b5\u03bc]m|microns?|(?:micro|nano|milli)met(?:er|re)s?)\b",
    re.IGNORECASE,
)
_MICROMETRE_SOURCES = re.compile(
    r"Janelia Workstation|mouselight\.janelia|Annotation Space:\s*CCF"
    r"|NeuroMorpho\.org|StdSwc|ORIGINAL_SOURCE\s+NeuronStudio",
    re.IGNORECASE,
)
"""Horta, MouseLight, NeuroMorpho and NeuronStudio write micrometres, and do not say so."""


def parse(path: Path, text: str) -> Coordinates:
    """Read the first comments that have a line to themselves."""
    comments = [
        " ".join(found[1].replace("\u2212", "-").strip(' \t#",;').split())[:2000]
        for found in islice(_COMMENT.finditer("\n" + text), _MOST_COMMENTS)
    ]
    shape, neuron = _counts(comments, _SHAPE)[::-1], _counts(comments, _NEURON)
    return replace(
        _units(path, comments),
        shape=shape if len(shape) in (2, 3) else None,
        neuron=neuron[0] if len(neuron) == 1 else None,
    )


def _units(path: Path, comments: list[str]) -> Coordinates:
    if (line := _starting(comments, _IN_VOXELS)) is not None:
        return replace(Coordinates.of_voxels(_own_sizes(path, line)), basis=_quoted(line))
    found = _stated(comments) or _presumed(comments)
    if found is None:
        remarks = (line for line in comments if _MENTION.search(line))
        found = Coordinates(basis=next(map(_quoted, remarks), ""))
    offset = _triple(comments, "OFFSET") or ZERO
    return _with_voxel(path, replace(found, offset=offset), comments)


def lines(coordinates: Coordinates) -> list[str]:
    """The comments that `parse` reads back. SNT, navis and Horta each find their own wording."""
    unit, grid, said = coordinates.unit, coordinates.grid, []
    if coordinates.in_voxels:
        known = _text(unit or coordinates.partial_sizes)
        said.append(f"{_IN_VOXELS} {known}" if known else "All positions and radii in voxels")
    elif unit:
        said += ["All positions and radii in um"] * (unit == MICROMETRE)
        sizes = _text(unit[:1]) if len(set(unit)) == 1 else f"[{_text(unit)}]"
        said.append(f"Meta: {json.dumps({'units': f'{sizes} micrometer'})}")
    if grid:
        said.append(f"{_SEPARATION} {_text(grid.sizes).replace(' ', ', ')}")
        said += [f"{_ORIGIN} {_text(grid.origin, 15)}"] * grid.is_placed
        if grid.directions != UPRIGHT:
            said.append(f"{_DIRECTIONS} {_text(np.ravel(grid.directions).tolist(), 15)}")
    if any(coordinates.offset):
        said.append(f"OFFSET {_text(coordinates.offset, 15)}")
    if coordinates.shape:
        said.append(f"{_SHAPE} {_text(coordinates.shape, 15)}")
    if coordinates.neuron:
        said.append(f"{_NEURON} {coordinates.neuron}")
    return [f"# {line}\n" for line in said]


def _counts(comments: list[str], key: str) -> tuple[int, ...]:
    """The positive whole numbers after `key`. Nothing, if anything else stands there."""
    numbers = _numbers((_starting(comments, key) or "").removeprefix(key))
    return tuple(map(int, numbers)) if all(0 < n < 2**53 and n % 1 == 0 for n in numbers) else ()


def _own_sizes(path: Path, line: str) -> list[float | None]:
    """The (z, y, x) or (y, x) sizes in the comment that we write."""
    text = line.removeprefix(_IN_VOXELS)
    sizes = _numbers(text.replace(_UNKNOWN, "1"))
    words = re.findall(r"[^\s;]+", text) if _UNKNOWN in text else [""] * len(sizes)
    if len(sizes) not in (2, 3) or min(sizes) <= 0 or len(words) != len(sizes):
        raise LocatedError(path, f"{'# ' + line!r} is no spacing; give 2 or 3 positive numbers")
    return [None if _UNKNOWN in w else size for w, size in zip(words, sizes, strict=True)][::-1]


def _stated(comments: list[str]) -> Coordinates | None:
    for line in comments:
        for found in filter(None, (pattern.fullmatch(line) for pattern in _UNIT_LINES)):
            words = _SPOILT_MICRO.sub("um", found["unit"].strip("\"' "))
            if not _is_of_coordinates(found.groupdict().get("subject", "units").lower(), words):
                continue
            if _VOXELS.fullmatch(words):
                return Coordinates(in_voxels=True, basis=_quoted(line))
            if unit := _lengths(words):
                return Coordinates(unit * (3 // len(unit)), basis=_quoted(line))
    return None


def _is_of_coordinates(subject: str, unit: str) -> bool:
    """Whether a comment gives the coordinates' unit, unlike "radius in um" or "length: 120 um"."""
    is_of_part = re.search(r"\bradi|\b[rz]\b", subject) and not re.search("x|coord|posit", subject)
    return not is_of_part and ("unit" in subject or not re.match(r"[-+\d.\[]", unit))


def _presumed(comments: list[str]) -> Coordinates | None:
    for line in comments:
        if source := _MICROMETRE_SOURCES.search(line):
            return Coordinates(MICROMETRE, basis=_quoted(source[0]), is_presumed=True)
    scale = _triple(comments, "SCALE")
    # A scale of 1 is boilerplate, and a shrinkage correction has been applied already.
    if (
        scale
        and min(scale) > 0
        and scale not in (MICROMETRE, _triple(comments, "SHRINKAGE_CORRECTION"))
    ):
        basis = _quoted(f"SCALE {_text(scale)}")
        return Coordinates(scale, in_voxels=True, basis=basis, is_presumed=True)
    return None


def _with_voxel(path: Path, found: Coordinates, comments: list[str]) -> Coordinates:
    """Add what the header says of the traced image's voxels."""
    line = next(filter(None, map(_SIZE_LINE.fullmatch, comments)), None)
    if line is None:
        return found
    order = "".join(re.findall("[xyz]", "".join(re.findall(r"\b[xyz]+\b", line["rest"].lower()))))
    sizes = tuple(map(float, re.findall(_NUMBER, line["rest"], re.IGNORECASE)))
    sizes = sizes if order in ("zyx", "yx") else sizes[::-1]
    if len(sizes) not in (2, 3) or not all(0 < size < math.inf for size in sizes):
        return found
    named = _MENTION.search(line["rest"])
    factor = named and micrometres(1, named[0])
    if found.in_voxels:
        return replace(found, unit=tuple(size * factor for size in sizes)) if factor else found
    if not (found.unit or line[0].startswith(_SEPARATION)):
        return found
    grid = (
        Grid(sizes).in_units_of([s / factor for s in found.unit])
        if factor and found.unit
        else Grid(sizes)
    )
    grid = replace(grid, origin=_triple(comments, _ORIGIN) or ZERO)
    if turned := _starting(comments, _DIRECTIONS):
        numbers = _numbers(turned.removeprefix(_DIRECTIONS))[::-1]
        if len(numbers) != 9 or abs(np.linalg.det(np.reshape(numbers, (3, 3)))) < 1e-6:
            raise LocatedError(path, f"{'# ' + turned!r} gives no three directions; write it again")
        grid = replace(grid, directions=(numbers[:3], numbers[3:6], numbers[6:]))
    # SNT writes a separation of 1 when it has no image.
    basis = found.basis if found.unit else _quoted(line[0])
    return found if grid == Grid() else replace(found, grid=grid, basis=basis)


def _lengths(words: str) -> Spacing | None:
    """The micrometres in "um", "8 nanometer" or "[4 4 40] nanometer", as (z, y, x) or one size."""
    if len(words) > 100 or not (found := re.fullmatch(r"(.*[\d.\])])?\s*([^\d\s]+)", words)):
        return None
    counts = _numbers(found[1].strip("[]()")) if found[1] else (1.0,)
    sizes = [micrometres(count, found[2]) for count in counts[::-1]]
    return tuple(filter(None, sizes)) if len(sizes) in (1, 3) and all(sizes) else None


def _triple(comments: list[str], key: str) -> Vector | None:
    """The three numbers after `key`, as (z, y, x)."""
    rests = (line[len(key) :] for line in comments if line.lower().startswith(key.lower()))
    triples = (_numbers(rest.lstrip(" :=").strip("[]()")) for rest in rests)
    return next((triple[::-1] for triple in triples if len(triple) == 3), None)


def _numbers(text: str) -> Vector:
    """Nothing, unless all of the text is finite numbers. Between blanks, a comma is decimal."""
    if "." not in text and re.search(r"\d[\s;]+[-+\d]", text):
        text = text.replace(",", ".")
    try:
        numbers = tuple(map(float, re.findall(r"[^\s,;]+", text)))
    except ValueError:
        return ()
    return numbers if all(map(math.isfinite, numbers)) else ()


def _starting(comments: list[str], start: str) -> str | None:
    return next((line for line in comments if line.startswith(start)), None)


def _text(values: Sequence[float | None], digits: int = 9) -> str:
    return " ".join(_UNKNOWN if n is None else f"{n + 0.0:.{digits}g}" for n in values[::-1])


def _quoted(line: str) -> str:
    return f"its header ({line[:80]!r})"
