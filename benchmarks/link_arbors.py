"""Arbors that the simulator's neurons are not like, for fit_links.py. Lengths are in pixels.

There a branch leaves a parent that runs straight on, so whatever is thick and splits evenly is a
bundle. Here a trunk tapers, and shares its cross-section between two daughters (Rall 1959).
"""

from dataclasses import dataclass

import numpy as np

from neurolight.arrays import Floats, Points
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree, concatenate_trees
from neurolight.simulation.neurons import Box, unit
from neurolight.simulation.painting import Canvas
from neurolight.simulation.phantoms import Phantom
from neurolight.simulation.portable import Random, blur

PIXEL = 0.35
THINNEST = 0.5


@dataclass(frozen=True)
class Habit:
    """How one neuron grows, and how it takes the dye.

    Attributes:
        between: The usual way from one fork to the next.
        rall: The daughters' radii to this power sum to the parent's.
        ending: The chance that a neurite of the least radius ends and does not fork.
        size: It forks no more once it has this length.
        dimming: Its brightness goes with its radius to this power.
        boutons: The chance that a tip swells, on a neck that may be dark.
        spines: How many lie along a pixel of it.
    """

    between: float
    bend: float
    rall: float
    ending: float
    size: float
    dimming: float
    beading: float
    boutons: float
    spines: float


def dendrites(shape: tuple[int, ...], rng: Random) -> Phantom:
    """Cells with thick trunks, among thin neurites that pass by, as in a culture."""
    field, trees = Field(shape, rng), []
    habit = Habit(
        between=rng.within((20, 90)),
        bend=rng.within((0.025, 0.11)),
        rall=rng.uniform(1.4, 2.8),
        ending=rng.uniform(0.5, 0.9),
        size=rng.within((600, 2500)),
        dimming=rng.uniform(0.3, 1.3),
        beading=rng.uniform(0.03, 0.3),
        boutons=0,
        spines=rng.within((0.02, 0.4)) * rng.chance(0.5),
    )
    for _ in range(1 + rng.chance(0.3)):
        trunk = rng.uniform(2, 6.5)
        trees.append(field.neuron(habit, trunk, soma=trunk * rng.uniform(2.2, 4) * rng.chance(0.8)))
    for _ in range(rng.integer(4)):
        trees.append(field.neuron(habit, rng.within((THINNEST, 2)), soma=0))
    return field.imaged(trees, photons=rng.within((10, 300)), ground=rng.within((0.5, 30)))


def terminals(shape: tuple[int, ...], rng: Random) -> Phantom:
    """An axon that ends in twigs and boutons, often at a few photons."""
    field = Field(shape, rng)
    habit = Habit(
        between=rng.within((8, 28)),
        bend=rng.within((0.06, 0.18)),
        rall=rng.uniform(2.5, 6),
        ending=rng.uniform(0.4, 0.8),
        size=rng.within((300, 1200)),
        dimming=rng.uniform(0.5, 1.5),
        beading=rng.uniform(0.15, 0.6),
        boutons=rng.uniform(0.2, 0.9),
        spines=0,
    )
    trees = [field.neuron(habit, rng.uniform(1, 2.2), soma=0) for _ in range(1 + rng.chance(0.2))]
    ground = rng.within((2, 60))
    return field.imaged(trees, photons=ground**0.5 * rng.within((1.5, 20)), ground=ground)


class Field:
    """A box in which neurons are grown and painted."""

    def __init__(self, shape: tuple[int, ...], rng: Random) -> None:
        self.shape, self.rng, stack = shape, rng, (1, *shape)[-3:]
        self.aspect = np.array([rng.uniform(1, 3), 1, 1])
        self.box = Box((np.array(stack) - 1) * self.aspect, 1.0)
        self.freedom = self.box.freedom(rng.uniform(0.15, 0.6))
        across = rng.uniform(0.6, 1.2)
        self.dye = Canvas(stack, self.aspect, across * np.array([rng.uniform(1.2, 3), 1, 1]))

    def neuron(self, habit: Habit, trunk: float, soma: float) -> Tree:
        """Without a soma, its trunk comes in through a face."""
        rng, start = self.rng, self.box.place(self.rng, 0.2)
        if soma:
            count = 2 + rng.integer(4)
            angles = 2 * np.pi * (rng.uniform() + (np.arange(count) + rng.uniforms(count)) / count)
            headings = [np.array([0, np.sin(angle), np.cos(angle)]) for angle in angles]
            tips = [(0, way, trunk * rng.uniform(0.3, 1), 1.2 * soma) for way in headings]
            self.dye.paint(start[None], np.array([soma]), np.array([1.5 * trunk**habit.dimming]))
        else:
            axis = 1 + rng.integer(2)
            middle, start[axis] = self.box.place(rng, 0.3), self.box.extent[axis] * rng.chance(0.5)
            tips = [(0, unit(middle - start), trunk, rng.uniform(20, 60))]
        points, parents, radii = [start], [-1], [soma or trunk]
        while tips:
            parent, heading, radius, least = tips.pop(0)
            length = least + radius + 3 + habit.between * rng.within((0.25, 2.2))
            climb = self.freedom[0]
            path = self.box.wander(points[parent], heading, length, habit.bend, climb, rng)
            if len(path) < 4:
                continue
            tapered = (radius * np.linspace(1, rng.uniform(0.8, 1), len(path))).clip(THINNEST)
            if parent == 0:  # a soma is drawn out into its trunks
                tapered += 0.7 * soma * np.exp(-np.arange(len(path)) / (0.8 * soma + 1))
            parents += [parent, *range(len(points), len(points) + len(path) - 1)]
            points += list(path)
            radii += list(tapered)
            is_inside, radius = len(path) == int(length), tapered[-1]
            ends = len(points) > habit.size or rng.chance(habit.ending * (THINNEST / radius) ** 2)
            self._stain(habit, path, tapered, ends=ends and is_inside)
            if is_inside and not ends:
                ahead = unit(path[-1] - path[-4])
                aside, share = self._aside(ahead), 0.02 + 0.48 * rng.uniform() ** 1.5
                opening = rng.uniform(0.4, 1.9)
                for part, turn in (1 - share, -share * opening), (share, (1 - share) * opening):
                    way = np.cos(turn) * ahead + np.sin(turn) * aside
                    own = max(radius * part ** (1 / habit.rall), THINNEST)
                    tips.append((len(points) - 1, way, own, radius))
        types = [SOMA if soma else UNDEFINED] + [UNDEFINED] * (len(points) - 1)
        return Tree.from_nodes(np.array(points) / self.aspect, parents, radii, types)

    def imaged(self, trees: list[Tree], photons: float, ground: float) -> Phantom:
        """With debris, grain and glow. A neurite whose radius is 1 gives about `photons`."""
        rng, dye, count = self.rng, self.dye.voxels, self.rng.integer(25)
        places = self.box.extent * rng.uniforms(count, 3)
        self.dye.paint(places, 0.5 + 2 * rng.uniforms(count) ** 3, 1.5 * rng.uniforms(count) ** 2)
        dye *= np.exp(rng.uniform(0, 0.25) * rng.field(dye.shape, rng.uniform(1, 3) / self.aspect))
        dye += rng.uniform(0, 0.4) * blur(dye, 4 / self.aspect)
        shading = np.exp(rng.uniform(0, 0.2) * rng.field(dye.shape, 25 / self.aspect))
        light = rng.poisson(np.float32(photons * dye + ground * shading))
        image = light.clip(max=3 * ground + 10 + photons * rng.within((2, 12)))
        spacing = tuple((PIXEL * self.aspect).tolist()[-len(self.shape) :])
        return Phantom(np.float32(image.reshape(self.shape)), concatenate_trees(trees), spacing)

    def _stain(self, habit: Habit, path: Points, radii: Floats, *, ends: bool) -> None:
        rng = self.rng
        beads = rng.field((1, len(path), 1), np.array([0, 3.0, 0])).ravel()
        peaks = radii**habit.dimming * np.exp(habit.beading * beads)
        if ends and rng.chance(habit.boutons):
            size = np.array([rng.uniform(1, 2.8)])
            self.dye.paint(path[-1:], size, size * rng.uniform(0.5, 1.2))
            peaks *= rng.within((0.2, 1))
        self.dye.paint(path, radii * np.exp(0.3 * habit.beading * beads), peaks)
        for _ in range(rng.count(habit.spines * len(path))):
            node = rng.integer(len(path) - 1)
            reach = (radii[node] + rng.uniform(1, 5)) * self._aside(path[node + 1] - path[node])
            head = peaks[node] * rng.within((0.05, 0.6))
            spine = path[node] + reach * np.array([[0.6], [0.8], [1.0]])
            sizes = np.array([0.3, 0.3, rng.uniform(0.4, 1.2)])
            self.dye.paint(spine, sizes, head * np.array([0.4, 0.4, 1]))

    def _aside(self, heading: Floats) -> Floats:
        way, ahead = self.rng.normals(3) * self.freedom, unit(heading)
        return unit(way - (way @ ahead) * ahead)
