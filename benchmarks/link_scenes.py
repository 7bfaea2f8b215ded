"""The simulated images, maps and masks on which fit_links.py fits the arbor tracer's network.

None is a volume of `sim-3d` or `sim-2d`, though some are drawn from the same kinds of scene.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit
from scipy.stats import median_abs_deviation

from benchmarks.link_arbors import dendrites, terminals
from neurolight.arrays import Spacing, Volume
from neurolight.filters import HessianFilter
from neurolight.filters.scale import Binning
from neurolight.io import Image
from neurolight.morphology import Tree, rasterise
from neurolight.morphology.tree import SOMA
from neurolight.runs import load_run
from neurolight.simulation import Neurons, Scene, simulate
from neurolight.simulation.benchmarks import BENCHMARKS
from neurolight.simulation.neurons import Box, grow_neurons
from neurolight.simulation.painting import Canvas
from neurolight.simulation.phantoms import Phantom, make_phantom
from neurolight.simulation.portable import Random
from neurolight.simulation.variety import random_scene

STACK, PLANE = (32, 128, 128), (320, 320)
KINDS = "faint", "dense", "clutter"

_run = cache(load_run)


def editions(seed: int) -> Iterator[tuple[Volume, Spacing | None, float | None, Tree]]:
    """What a tracer may be given, as (volume, spacing, threshold, true tree)."""
    rng = Random(seed, 34)
    for shape in STACK, PLANE:
        phantom = _phantom(shape, seed)
        image, gold = phantom.image, phantom.tree
        if not len(gold):
            continue
        spacing = phantom.spacing if rng.chance(0.8) else None
        yield image, spacing, None, gold
        if shape == STACK and rng.chance(0.55):
            probability = _run("generalist").predict(Image(image, phantom.spacing))
        else:
            probability = _flawed(phantom, rng)
        threshold = rng.within((0.08, 0.8))
        if rng.chance(0.25):  # a network may be bold or timid throughout
            shift = rng.uniform(-6, 4)
            probability, threshold = (expit(logit(x) + shift) for x in (probability, threshold))
        yield probability > threshold if rng.chance(0.3) else probability, spacing, threshold, gold
        if rng.chance(0.4):
            gold = _forked(gold, rng)
        if rng.chance(0.3):  # real neurons have shorter twigs than the simulator's
            gold = gold.scaled([rng.uniform(0.4, 1)] * image.ndim)
        mask = rasterise(gold, image.shape, phantom.spacing, min_radius=rng.uniform(1, 2))
        yield mask, spacing, None, gold
    arbors = [(dendrites, PLANE), (dendrites, PLANE), (terminals, (160, 160))]
    for grow, shape in *arbors, (dendrites, STACK), (terminals, STACK), (terminals, STACK):
        phantom = grow(shape, rng)
        spacing, gold = phantom.spacing if rng.chance(0.8) else None, phantom.tree
        if rng.chance(0.85):
            yield phantom.image, spacing, None, gold
        else:
            yield _flawed(phantom, rng), spacing, rng.within((0.2, 0.7)), gold
    yield from tangles(seed)
    yield from dotted(seed)


def tangles(seed: int) -> Iterator[tuple[Volume, Spacing, None, Tree]]:
    """More masks of crossings and bundles. They need no imaging, so they are quickly made."""
    rng = Random(seed, 35)
    for name, kind in (
        ("sim-3d", "dense"),
        ("sim-3d", "dense" if seed % 2 else "clutter"),
        ("sim-2d", KINDS[seed % 3]),
    ):
        shape, scene = BENCHMARKS[name].shape, BENCHMARKS[name].scene(kind, rng)
        sides = np.array(scene.microscope.spacing, float)
        box = Box((np.array((1, *shape)[-3:]) - 1) * sides, sides[2])
        tree = grow_neurons(scene.neurons, box, Canvas((1, 1, 1), sides, sides), rng.spawn())
        tree = replace(tree, points=tree.points / sides, radii=tree.radii / sides[2])
        spacing = scene.microscope.spacing[-len(shape) :]
        yield rasterise(tree, shape, spacing, min_radius=rng.uniform(1.3, 1.7)), spacing, None, tree


def dotted(seed: int) -> Iterator[tuple[Volume, Spacing, None, Tree]]:
    """Masks that a filter or a threshold makes of an image, in which an axon falls into beads."""
    rng = Random(seed, 36)
    for grow, shape in (terminals, STACK), (terminals, (160, 160)), (dendrites, STACK):
        phantom = grow(shape, rng)
        if rng.chance(0.6):
            mask = HessianFilter().segment(phantom.image, phantom.spacing)
        else:
            smooth = ndimage.gaussian_filter(np.float32(phantom.image), rng.uniform(0.7, 1.4))
            on_tree = smooth[rasterise(phantom.tree, shape, phantom.spacing, min_radius=1)]
            noise = np.median(smooth) + 4.5 * median_abs_deviation(smooth, None, scale="normal")
            mask = smooth > max(np.quantile(on_tree, rng.uniform(0.1, 0.6)), noise)
        yield mask, phantom.spacing, None, phantom.tree


def close_up(rng: Random, seed: int) -> Scene:
    """Bright neurons at a fine pixel: a dense terminal arbor, or spiny dendrites among debris."""
    scene, peak, pixel = random_scene(seed), rng.within((4, 150)), rng.uniform(0.13, 0.3)
    depth = rng.uniform(0.5, 1)
    blur = depth * rng.within((0.6, 2.2)), *scene.microscope.blur[1:]
    microscope = replace(scene.microscope, spacing=(depth, pixel, pixel), blur=blur)
    kind = Neurons(count=1 + rng.integer(2), contrast=(peak, 2 * peak), gaps=rng.uniform(0, 0.03))
    if rng.chance(0.5):
        kind = replace(kind, radius=(0.2, 0.6), bend=rng.uniform(0.15, 0.35))
        kind = replace(
            kind, branch_every=rng.within((3, 12)), branch_length=(2, rng.within((8, 25)))
        )
    else:
        kind = replace(kind, radius=(0.25, 0.8), spines=rng.uniform(0.3, 2), boutons=0)
        kind = replace(kind, branch_every=30)
    tissue = replace(scene.tissue, debris=rng.within((50, 1500)), debris_contrast=(2, 3 * peak))
    return Scene(neurons=[kind], tissue=tissue, microscope=microscope)


def _phantom(shape: tuple[int, ...], seed: int) -> Phantom:
    rng = Random(seed, 33, len(shape))
    if (kind := rng.uniform()) < 0.15:
        shape = shape if rng.chance(0.5) else (16, 48, 48) if shape == STACK else (96, 96)
        return make_phantom(shape, seed=seed, difficulty=rng.uniform(0, 0.9))
    if kind < 0.58:
        benchmark = BENCHMARKS["sim-3d" if shape == STACK else "sim-2d"]
        scene = benchmark.scene(KINDS[seed % 3], rng)
        return simulate(shape, scene, seed=seed)
    if kind < 0.8:
        return simulate(shape, random_scene(seed), seed=seed)
    shape = (32, 192, 192) if shape == STACK else (384, 384)
    return _halved(simulate(shape, close_up(rng, seed), seed=seed))


def _forked(tree: Tree, rng: Random) -> Tree:
    """With each parent turned away from its branch, as the simulator's run straight on."""
    steps = (tree.points - tree.points[tree.parents]) @ (0, 1j, 1)
    turns, points, most = np.ones(len(tree), complex), tree.points.copy(), rng.uniform(0.4, 1.2)
    last_child = dict(tree.edges[:, ::-1].tolist())
    for node, parent in tree.edges:
        turns[node], branch = turns[parent], last_child[parent]
        if node != branch and tree.types[parent] != SOMA:
            side = np.sign((steps[branch] * steps[node].conjugate()).imag)
            turns[node] *= np.exp(-1j * side * rng.uniform(0, most))
        step = steps[node] * turns[node]
        points[node, 1:] = points[parent, 1:] + (step.imag, step.real)
    return replace(tree, points=points)


def _flawed(phantom: Phantom, rng: Random) -> Volume:
    """A network's map of the mask or of the centrelines, with gaps and specks."""
    noise, shape = np.random.default_rng(rng.integer(1 << 30)), phantom.image.shape
    tree, is_thin = phantom.tree, rng.chance(0.5)
    if is_thin:
        tree = replace(tree, radii=tree.radii * (tree.types == SOMA))
    mask = rasterise(tree, shape, phantom.spacing, min_radius=1.2 if is_thin else 1.5)
    light = ndimage.gaussian_filter(mask * np.float32(1), 0.8)
    light /= np.median(light[mask]) / 0.8
    light *= 1 + rng.uniform(0.2, 0.6) * _field(shape, rng.uniform(1.5, 5), noise)
    light += rng.uniform(0.02, 0.11) * _field(shape, 1.5, noise)
    return expit(rng.uniform(*(6, 12) if is_thin else (10, 25)) * (light - 0.45 - 0.15 * is_thin))


def _field(shape: tuple[int, ...], grain: float, noise: np.random.Generator) -> Volume:
    field = ndimage.gaussian_filter(noise.normal(size=shape), grain, mode="wrap")
    return field / field.std()


def _halved(phantom: Phantom) -> Phantom:
    """At half the resolution, as the simulator grows no twig under 14 pixels."""
    *planes, height, width = phantom.image.shape
    binning = Binning((1, 2, 2), (*(planes or [1]), height, width))
    image = binning.binned(phantom.image.reshape(binning.shape))
    tree = replace(phantom.tree, points=binning.to_binned(phantom.tree.points))
    *depth, pixel, _ = phantom.spacing
    return Phantom(
        image.reshape(*planes, height // 2, width // 2),
        replace(tree, radii=tree.radii / 2),
        (*depth, 2 * pixel, 2 * pixel),
    )
