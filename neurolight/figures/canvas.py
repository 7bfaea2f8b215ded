"""What the figures of projections share: colours, panels, text and how they are saved."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from neurolight.arrays import Mask
from neurolight.atomic import writing
from neurolight.errors import InputError

# From the palette of Okabe and Ito, which stays distinct under each kind of colour blindness.
ORANGE, BLUE = "#E69F00", "#56B4E9"
PALETTE = (ORANGE, BLUE, "#CC79A7", "#009E73", "#F0E442", "#D55E00", "#0072B2")
IGNORED = "#3B3552"

_DPI = 100
_SUFFIXES = (".png", ".pdf", ".svg")
_STYLE = {"text.parse_math": False, "font.size": 11}
_LONGEST_TEXT = 70
_GAP, _HEADING = 10, 32


def check_figure_suffix(path: str | Path) -> None:
    """Raise if no figure can be written under this name. Call it before long work."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: is not a figure's name; end it in {', '.join(_SUFFIXES)}")


@contextmanager
def panels(
    path: str | Path,
    count: int,
    size: tuple[int, int],
    *,
    title: str = "",
    key_rows: int = 1,
    side_height: int = 0,
    overwrite: bool,
) -> Iterator[list[Axes]]:
    """Yield a row of black panels, each (height, width) pixels large, and save them at the end.

    With a `side_height`, a second row of that height stands below, and its panels come last.
    """
    check_figure_suffix(path)
    height, width = size
    column = max(width, 480) + _GAP
    below, above = 12 + 22 * key_rows, _HEADING * (2 if title else 1)
    rows = [(below + side_height + _GAP, height), (below, side_height)]
    rows = rows if side_height else [(below, height)]
    whole = np.array([count * column + _GAP, rows[0][0] + height + above])
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=tuple(whole / _DPI), dpi=_DPI)
        figure.text(0.5, 1 - 10 / whole[1], plain(title), ha="center", va="top", weight="bold")
        row = []
        for (bottom, tall), place in product(rows, range(count)):
            left = place * column + (column + _GAP - width) // 2
            bounds = np.array([left, bottom, width, tall]) / np.tile(whole, 2)
            row.append(figure.add_axes(tuple(bounds), facecolor="black", xticks=[], yticks=[]))
        yield row
        with writing(Path(path), overwrite=overwrite) as draft:
            figure.savefig(draft)


def panel_size(height: float, width: float, longest: int) -> tuple[int, int]:
    """The size in pixels of a panel of these proportions."""
    zoom = longest / max(height, width)
    return max(round(height * zoom), 1), max(round(width * zoom), 1)


def show(axes: Axes, picture: NDArray, shape: tuple[int, ...]) -> None:
    """Show a grey or RGB picture in 0..1 at the coordinates of a volume of `shape`."""
    height, width = shape[-2:]
    extent = (-0.5, width - 0.5, height - 0.5, -0.5)
    axes.imshow(
        picture, cmap="gray", vmin=0, vmax=1, extent=extent, aspect="auto", interpolation="nearest"
    )


def tinted(image: NDArray, ignored: Mask) -> NDArray:
    """A grey picture as RGB, in which the ignored pixels stand apart."""
    grey = np.repeat(image[..., None], 3, axis=2)
    grey[ignored] = 0.6 * grey[ignored] + to_rgb(IGNORED)
    return grey


def add_key(axes: Axes, colours: Mapping[str, str], *, columns: int) -> None:
    """Name the colours, under the panel."""
    axes.legend(
        [Patch(facecolor=colour, edgecolor="black", linewidth=0.5) for colour in colours.values()],
        [plain(name) for name in colours],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=columns,
        frameon=False,
        borderaxespad=0.2,
        handlelength=1,
        handletextpad=0.4,
        columnspacing=1.2,
        fontsize=10,
    )


def plain(text: str) -> str:
    """One line of printable characters, with the middle of a long one left out."""
    text = "".join(character if character.isprintable() else " " for character in text)
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[:half]}…{text[-half:]}"
