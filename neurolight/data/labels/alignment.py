"""Whether a tracing lies on its image's signal, and what would put it there."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np

from neurolight.arrays import Floats, Indices, Points, Spacing
from neurolight.io.tracings.coordinates import Grid
from neurolight.morphology.tree import Tree
from neurolight.volumes.blocks import AnyVolume, blocks

T = TypeVar("T")

_SAMPLES = 600
_COMPASS = np.array([(0, np.sin(turn), np.cos(turn)) for turn in np.arange(8) * np.pi / 4])
_COMPASS[::2] *= 3  # far enough to leave a dense arbor
_CROSS = np.array([(0, 0, 0), (0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0)])
_ASIDE = 10.0

# A fit runs from 0.5, which is chance, to 1.
SURELY_ON, _SURELY_OFF, _CLEAR_GAIN = 0.85, 0.58, 0.15

_SWAPS = {"": (0, 1, 2), "x and y": (0, 2, 1), "x and z": (2, 1, 0), "y and z": (1, 0, 2)}
_SCALES, _LEAST_SCALE = 400, 0.25


@dataclass(frozen=True)
class Placement:
    """How a tracing's coordinates become an image's voxels.

    Attributes:
        unit: A voxel's size in the tracing's units, (z, y, x) or (y, x). None if it is in voxels.
        swap: Two axes that the file has the wrong way round, such as "x and y".
        grid: With `unit`, where the voxels lie, if that is not upright and from zero.
    """

    unit: Spacing | None = None
    flip_y: bool = False
    swap: str = ""
    grid: Grid | None = None

    @classmethod
    def on(cls, grid: Grid | None, flip_y: bool) -> "Placement":
        if grid is None:
            return cls(None, flip_y)
        return cls(grid.sizes, flip_y, grid=grid if grid.is_placed else None)

    def apply(self, tree: Tree, shape: tuple[int, ...]) -> Tree:
        tree = replace(tree, points=tree.points[:, _SWAPS[self.swap]])
        if self.unit is not None:
            tree = (self.grid or Grid(self.unit)).to_voxels(tree)
        if self.flip_y:
            tree = replace(tree, points=tree.points * (1, -1, 1) + (0, shape[-2] - 1, 0))
        return tree.flattened() if len(shape) == 2 else tree


def find_misplacement(
    tree: Tree,
    stated: Placement,
    image: AnyVolume,
    spacing: Spacing | None,
    *,
    keys: tuple[str, str] = ("label_units", "flip_y"),
) -> str | None:
    """Say what is wrong, if the tracing lies off the signal.

    Args:
        tree: As its file has it.
        spacing: The image's, if it is known.
        keys: What the user calls the settings of the unit and of the flip.
    """
    probes = _probes(tree)
    if (fit := _fit(stated.apply(probes, image.shape), image)) >= SURELY_ON:
        return None
    fits = {p: _fit(p.apply(probes, image.shape), image) for p in _alternatives(stated, spacing)}
    if best := clearly_better(fits, fit):
        return f"lies off the signal; it fits if you {_remedy(stated, best, keys)}"
    if spacing is None and (scaled := _search_scale(probes, image, stated, fit)):
        assert scaled.unit is not None
        remedy = _remedy(stated, scaled, keys) or "try again"
        return (
            f"lies off the signal; in the plane it fits at about {scaled.unit[-1]:.3g} micrometres "
            f"a pixel, so fill in the spacing columns and {remedy}"
        )
    if fit < _SURELY_OFF:
        return (
            "lies off the signal, and no flip, unit or swap of axes puts it there; "
            "check that it belongs to this image, and that the neurites are bright on dark"
        )
    return None


def best_placement(tree: Tree, placements: Sequence[Placement], image: AnyVolume) -> Placement:
    """The first, unless another puts the tracing on the signal clearly better."""
    if len(placements) == 1 or not tree.length:
        return placements[0]
    probes = _probes(tree)
    if (fit := _fit(placements[0].apply(probes, image.shape), image)) >= SURELY_ON:
        return placements[0]
    fits = {p: _fit(p.apply(probes, image.shape), image) for p in placements[1:]}
    return clearly_better(fits, fit) or placements[0]


def is_on_signal(tree: Tree, placement: Placement, image: AnyVolume) -> bool:
    return _fit(placement.apply(_probes(tree), image.shape), image) >= SURELY_ON


def clearly_better(fits: Mapping[T, float], fit: float, *, off: float = _SURELY_OFF) -> T | None:
    """The best of `fits`, if it is well above both the present `fit` and the `off` level.

    Of those that do about as well, the first is taken, so list the smallest change first.
    """
    best = next(key for key, found in fits.items() if found >= max(fits.values()) - 0.02)
    return best if fits[best] >= max(fit + _CLEAR_GAIN, off + 0.1) else None


def brightness_at(voxels: Indices, image: AnyVolume) -> Floats:
    """The mean of each voxel and its four neighbours in the plane. `voxels` is (..., axes)."""
    cross = (voxels[..., None, :] + _CROSS[:, -image.ndim :]).clip(0, np.subtract(image.shape, 1))
    return image[tuple(np.moveaxis(cross, -1, 0))].mean(axis=-1, dtype=np.float64)


def _probes(tree: Tree) -> Tree:
    """Points spread evenly along the tracing, with their radii."""
    children, parents = tree.edges.T
    steps = tree.points[parents] - tree.points[children]
    ends = np.cumsum(np.linalg.norm(steps, axis=1))
    rng = np.random.default_rng(0)
    edges = np.searchsorted(ends, np.linspace(0, ends[-1], _SAMPLES, endpoint=False), "right")
    points = tree.points[children[edges]] + rng.random((_SAMPLES, 1)) * steps[edges]
    return Tree.from_nodes(points, np.full(_SAMPLES, -1), tree.radii[children[edges]])


def _fit(probes: Tree, image: AnyVolume) -> float:
    """How often a point on the tracing is brighter than one beside it. Outside, it is chance."""
    aside = _ASIDE + 2 * float(np.median(probes.radii))
    points: Points = probes.points + np.vstack([np.zeros(3), aside * _COMPASS])[:, None]
    voxels = np.rint(points[..., -image.ndim :]).clip(-1, image.shape).astype(np.int64)
    inside = ((voxels[0] >= 0) & (voxels[0] < image.shape)).all(axis=1)
    if not inside.any():
        return 0.5
    values = brightness_at(voxels[:, inside], image)
    signs = np.sign(values[0] - values[1:])
    # Two saturated points tell nothing, whereas two dark ones show a miss.
    telling = (signs != 0) | (values[0] < values.max())
    return 0.5 + float(signs.sum() / max(telling.sum(), 1) * inside.mean()) / 2


def _alternatives(stated: Placement, spacing: Spacing | None) -> Iterator[Placement]:
    units = [stated.unit, spacing if stated.unit is None else None]
    for swap, unit, flip in product(_SWAPS, dict.fromkeys(units), (False, True)):
        yield Placement(unit, stated.flip_y != flip, swap, stated.grid)


def _search_scale(
    probes: Tree, image: AnyVolume, stated: Placement, fit: float
) -> Placement | None:
    """Try each size of pixel at which the tracing fills a good part of the projection."""
    plane = np.full(image.shape[-2:], -np.inf, np.float32)
    for region, block in blocks(image):
        part = plane[region[-2:]]
        np.maximum(part, block.max(axis=0) if block.ndim == 3 else block, out=part)
    if not (finest := float((probes.points[:, 1:].max(axis=0) / plane.shape).max())) > 0:
        return None
    sizes = np.geomspace(finest, finest / _LEAST_SCALE, _SCALES).tolist()
    candidates = (Placement((size, size), flip) for size in sizes for flip in (False, True))
    fits = {p: _fit(p.apply(probes, plane.shape), plane) for p in candidates}
    best = max(fits, key=fits.__getitem__)
    here = max(fit, _fit(stated.apply(probes, plane.shape), plane))
    return best if fits[best] >= max(here + _CLEAR_GAIN, SURELY_ON) else None


def _remedy(stated: Placement, better: Placement, keys: tuple[str, str]) -> str:
    steps = [f"swap its {better.swap} axes"] if better.swap else []
    if (better.unit is None) != (stated.unit is None):
        steps.append(f"set {keys[0]} to {'um' if better.unit else 'voxel'}")
    if better.flip_y != stated.flip_y:
        steps.append(f"set {keys[1]} to {str(better.flip_y).lower()}")
    return " and ".join(steps)
