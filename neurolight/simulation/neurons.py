"""Neurons that wander through a box, branch, and carry beads, spines and gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numba
import numpy as np

from neurolight.arrays import Floats, Points
from neurolight.errors import InputError, require_at_least, require_fraction
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree
from neurolight.simulation.painting import Canvas
from neurolight.simulation.portable import Random, Range, exp

_SHORTEST_STEPS = 14
"""A neurite with fewer nodes, beyond its parent's radius, could not be told from a spine."""

_MOST_NODES = 6000
"""A neuron with more stops branching."""


@dataclass(frozen=True, kw_only=True)
class Neurons:
    """A kind of neuron, and how many of them a volume holds. Lengths are in micrometres.

    The defaults are thin beaded axons that pass through the volume.

    Attributes:
        contrast: The range of a neuron's typical peak, in standard deviations of the noise.
        radius: The range of its trunk's radius. Branches are thinner and dimmer.
        soma: The radius of its cell body. With 0, that lies outside the volume.
        branch_every: The mean distance between branches.
        branch_length: The range of a branch's length. Each further order is shorter.
        bend: How far its heading typically strays within a micrometre, in radians.
        climb: 1 lets it run along z as freely as across, and 0 keeps it in a plane.
        beading: The standard deviation of the logarithm of its brightness along its length.
        boutons: Bright swellings in a micrometre. If there are any, most tips end in one.
        spines: Spines in a micrometre. They are no part of the true tree.
        gaps: The share of its length that is dark. The true tree runs on through them.
        beside: The chance that it runs side by side with an earlier neuron.
    """

    count: int = 4
    contrast: Range = (2.0, 12.0)
    radius: Range = (0.15, 0.35)
    soma: float = 0.0
    branch_every: float = 50.0
    branch_length: Range = (8.0, 60.0)
    bend: float = 0.16
    climb: float = 0.8
    beading: float = 0.4
    boutons: float = 0.03
    spines: float = 0.0
    gaps: float = 0.04
    beside: float = 0.15

    def __post_init__(self) -> None:
        amounts = "count", "soma", "bend", "beading", "boutons", "spines"
        require_at_least(0, "Neurons", **{name: getattr(self, name) for name in amounts})
        require_at_least(1, "Neurons", branch_every=self.branch_every)
        require_fraction("Neurons", climb=self.climb, gaps=self.gaps, beside=self.beside)
        for name in "contrast", "radius", "branch_length":
            require_range(f"Neurons.{name}", getattr(self, name))


def require_range(name: str, limits: Range) -> None:
    if np.shape(limits) != (2,) or not 0 < limits[0] <= limits[1] < math.inf:
        raise InputError(f"{name} is {limits}; give a least and a greatest value above 0")


@dataclass(frozen=True)
class Box:
    """The space from 0 to `extent`, (z, y, x) in micrometres, in which nodes lie `step` apart."""

    extent: Floats
    step: float

    def place(self, rng: Random, margin: float = 0.0) -> Floats:
        return self.extent * (margin + (1 - 2 * margin) * rng.uniforms(3))

    def freedom(self, climb: float) -> Floats:
        return np.array([climb if self.extent[0] else 0.0, 1.0, 1.0])

    def wander(
        self, start: Floats, heading: Floats, length: float, bend: float, climb: float, rng: Random
    ) -> Points:
        """The nodes after `start`, until the length is reached or they leave the box."""
        turns = rng.normals(int(length / self.step), 3) * self.freedom(climb)
        return _wander(start, heading, turns * bend * math.sqrt(self.step), self.step, self.extent)

    def cross(self, bend: float, climb: float, rng: Random) -> Points:
        """A path through a random place, from one face of the box to another."""
        start, heading = self.place(rng, 0.05), unit(rng.normals(3) * self.freedom(climb))
        far = 2 * max(self.extent.tolist())
        back, on = (self.wander(start, way, far, bend, climb, rng) for way in (-heading, heading))
        return np.vstack([back[::-1], start, on])


def grow_neurons(kinds: Sequence[Neurons], box: Box, canvas: Canvas, rng: Random) -> Tree:
    """Paint the neurons, and return their centrelines in micrometres, one tree for each."""
    nodes = _Nodes()
    trunks: list[Points] = []
    for kind in kinds:
        for _ in range(kind.count):
            neuron = _Neuron(kind, box, canvas, nodes, rng.spawn())
            if kind.soma:
                neuron.grow_from_soma()
            else:
                trunks.append(neuron.grow_through(trunks))
    return Tree.from_nodes(nodes.points, nodes.parents, nodes.radii, nodes.types)


class _Nodes:
    def __init__(self) -> None:
        self.points: list[list[float]] = []
        self.parents: list[int] = []
        self.radii: list[float] = []
        self.types: list[int] = []

    def add(self, path: Points, parent: int, radii: Floats, type_: int = UNDEFINED) -> int:
        """Hang a path on a node, or on none with -1. Returns its first node's number."""
        first = len(self.parents)
        self.points += path.tolist()
        self.parents += [parent, *range(first, first + len(path) - 1)]
        self.radii += radii.tolist()
        self.types += [type_] * len(path)
        return first


class _Neuron:
    def __init__(self, kind: Neurons, box: Box, canvas: Canvas, nodes: _Nodes, rng: Random) -> None:
        self.kind, self.box, self.canvas, self.nodes, self.rng = kind, box, canvas, nodes, rng
        self.contrast, self.radius = rng.within(kind.contrast), rng.within(kind.radius)
        self.freedom, self.last_node = box.freedom(kind.climb), len(nodes.parents) + _MOST_NODES

    def grow_from_soma(self) -> None:
        rng, centre, soma = self.rng, self.box.place(self.rng, 0.15), self.kind.soma
        root = self.nodes.add(centre[None], -1, np.array([soma]), SOMA)
        lobes = centre + 0.15 * soma * rng.normals(4, 3) * self.freedom
        self.canvas.paint(lobes, np.full(4, 0.85 * soma), np.full(4, 4.0 * self.contrast))
        heading = unit(rng.normals(3) * self.freedom)
        for _ in range(3 + rng.integer(4)):
            heading = unit(self._aside(heading) - rng.uniform(0, 1.5) * heading)
            path = self._wander(centre, heading, soma + 2 * rng.within(self.kind.branch_length))
            if len(path) > soma / self.box.step + _SHORTEST_STEPS:
                self._add(path, root, self.radius, self.contrast, hidden=soma)
                # The soma is drawn out into a cone where a neurite leaves it.
                cone = path[: int(rng.uniform(1.4, 2.4) * soma / self.box.step)]
                left = 1 - np.arange(len(cone)) / len(cone)
                radii = self.radius + 0.8 * soma * left * np.sqrt(left)
                self.canvas.paint(cone, radii, self.contrast * (1 + 3 * left))

    def grow_through(self, trunks: Sequence[Points]) -> Points:
        """Grow from a trunk that crosses the box, and return that trunk."""
        rng, path = self.rng, np.empty((0, 3))
        if trunks and rng.chance(self.kind.beside):
            path = self._beside(trunks[rng.integer(len(trunks))])
        for _ in range(20):
            if len(path) < 2 * _SHORTEST_STEPS:
                path = self.box.cross(self.kind.bend, self.kind.climb, rng)
        self._add(path, -1, self.radius, self.contrast)
        return path

    def _beside(self, guide: Points) -> Points:
        """A path that follows `guide` a little way off, and then goes its own way."""
        rng, stretch = self.rng, guide[: len(guide) // 2 + self.rng.integer(len(guide) // 2 + 1)]
        apart = 2 * self.radius + rng.uniform(3, 7) * self.box.step
        path = stretch + apart * self._aside(stretch[-1] - stretch[0])
        path = path + 0.5 * self.box.step * _waves(rng, len(path), 12)[:, None] * self.freedom
        inside = np.flatnonzero(((path >= 0) & (path <= self.box.extent)).all(axis=1))
        path = path[inside[inside - np.arange(len(inside)) == inside[:1]]]
        if len(path) < _SHORTEST_STEPS:
            return path
        onward = self._wander(path[-1], unit(path[-1] - path[-4]), 2 * max(self.box.extent))
        return np.vstack([path, onward])

    def _add(
        self,
        path: Points,
        parent: int,
        radius: float,
        level: float,
        hidden: float = 0,
        order: int = 0,
    ) -> None:
        """Add a neurite and its branches. Its first `hidden` micrometres lie within its parent."""
        rng, kind, step = self.rng, self.kind, self.box.step
        taper = 1 - (0.15 if parent < 0 else 0.35) * np.arange(len(path)) / len(path)
        radii = np.maximum(radius * taper, 0.6 * kind.radius[0])
        first = self.nodes.add(path, parent, radii)
        self._stain(path, radii, level * taper, ends=parent >= 0)

        free = range(int(hidden / step) + 6, len(path) - 8)
        for _ in range(rng.count(len(free) * step / kind.branch_every)):
            at = free[rng.integer(len(free))]
            ahead = unit(path[at + 1] - path[at - 1])
            heading = unit(rng.uniform(-0.2, 1.3) * ahead + self._aside(ahead))
            length = rng.within(kind.branch_length) / (1 + order / 2)
            branch = self._wander(path[at], heading, radii[at] + length)
            is_clear = len(branch) > radii[at] / step + _SHORTEST_STEPS
            if is_clear and order < 4 and len(self.nodes.parents) < self.last_node:
                thinner, dimmer = rng.uniform(0.65, 1), rng.uniform(0.55, 1.1)
                own = max(level * taper[at] * dimmer, 0.8 * kind.contrast[0])
                self._add(branch, first + at, radii[at] * thinner, own, radii[at], order + 1)

    def _stain(self, path: Points, radii: Floats, levels: Floats, *, ends: bool) -> None:
        rng, kind, step, count = self.rng, self.kind, self.box.step, len(path)
        beads = 0.7 * _waves(rng, count, 1.3 / step) + 0.7 * _waves(rng, count, 5 / step)
        peaks = levels * np.array([exp(kind.beading * bead) for bead in beads.tolist()])
        for _ in range(rng.count(kind.gaps * count * step / 3)):
            start = rng.integer(count)
            peaks[start : start + int(rng.uniform(1.5, 4.5) / step)] *= rng.uniform(0, 0.3)
        self.canvas.paint(path, radii * np.clip(1 + 0.4 * kind.beading * beads, 0.5, 2), peaks)

        at = (count * rng.uniforms(rng.count(kind.boutons * count * step))).astype(np.int64)
        if ends and kind.boutons and rng.chance(0.6):
            at = np.append(at, count - 1)
        swelling = rng.uniforms(len(at))
        self.canvas.paint(
            path[at], radii[at] * (1.2 + 0.7 * swelling), peaks[at] * (1.3 + 2 * swelling)
        )

        for _ in range(round(kind.spines * count * step)):
            node = rng.integer(count - 1)
            reach = (radii[node] + rng.uniform(0.4, 1.6)) * self._aside(path[node + 1] - path[node])
            spine = path[node] + reach * np.array([[0.5], [0.75], [1.0]])
            head = peaks[node] * rng.within((0.05, 0.7))
            sizes = np.array([0.1, 0.1, rng.uniform(0.15, 0.4)])
            self.canvas.paint(spine, sizes, head * np.array([0.3, 0.3, 1.0]))

    def _wander(self, start: Floats, heading: Floats, length: float) -> Points:
        return self.box.wander(start, heading, length, self.kind.bend, self.kind.climb, self.rng)

    def _aside(self, heading: Floats) -> Floats:
        """A random direction at right angles to `heading`."""
        way, ahead = self.rng.normals(3) * self.freedom, unit(heading)
        z, y, x = way * ahead
        return unit(way - (z + y + x) * ahead)


def _waves(rng: Random, count: int, grain: float) -> Floats:
    return rng.field((1, count, 1), np.array([0, grain / 2, 0])).ravel().astype(np.float64)


@numba.njit(cache=True)
def unit(vector: Floats) -> Floats:
    z, y, x = vector
    return vector / max(math.sqrt(z * z + y * y + x * x), 1e-12)


@numba.njit(cache=True)
def _wander(start: Floats, heading: Floats, turns: Points, step: float, extent: Floats) -> Points:
    """The heading wiggles about a course, which itself drifts more slowly."""
    path, point, course, wiggle = np.empty_like(turns), start, heading, np.zeros(3)
    for at in range(len(turns)):
        course = unit(course + 0.5 * turns[at])
        wiggle = 0.8 * wiggle + 1.6 * turns[len(turns) - 1 - at]
        point = point + step * unit(course + wiggle)
        if (point < 0).any() or (point > extent).any():
            return path[:at]
        path[at] = point
    return path
