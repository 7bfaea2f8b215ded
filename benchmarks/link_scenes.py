"""The simulated images, maps and masks on which fit_links.py fits the arbor tracer's network.

None is a volume of `sim-3d` or `sim-2d`, though some are drawn from the same kinds of scene.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from neurolight.arrays import Mask, Spacing, Volume
from neurolight.filters.scale import Binning
from neurolight.io import Image
from neurolight.morphology import Tree, rasterise
from neurolight.morphology.graph import edge_lengths, root_of_each
from neurolight.morphology.tree import SOMA
from neurolight.runs import load_run
from neurolight.simulation import Neurons, Scene, simulate
from neurolight.simulation.benchmarks import BENCHMARKS
from neurolight.simulation.phantoms import Phantom, make_phantom
from neurolight.simulation.portable import Random
from neurolight.simulation.variety import random_scene

STACK, PLANE = (32, 128, 128), (320, 320)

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
        if shape == STACK and rng.chance(0.85):
            probability = _run("generalist").predict(Image(image, phantom.spacing))
        else:
            probability = _flawed(
                rasterise(gold, image.shape, phantom.spacing, min_radius=1.5), rng
            )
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
    if (kind := rng.uniform()) < 0.12:
        shape = shape if rng.chance(0.5) else (16, 48, 48) if shape == STACK else (96, 96)
        return make_phantom(shape, seed=seed, difficulty=rng.uniform(0, 0.9))
    if kind < (0.22 if shape == STACK else 0.42):
        return _tapering(shape, rng, seed)
    if kind < 0.6:
        benchmark = BENCHMARKS["sim-3d" if shape == STACK else "sim-2d"]
        scene = benchmark.scene(("faint", "dense", "clutter")[seed % 3], rng)
        return simulate(shape, scene, seed=seed)
    if kind < 0.78:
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


def _flawed(mask: Mask, rng: Random) -> Volume:
    """A probability map with gaps and specks, as no 2D network ships."""
    noise = np.random.default_rng(rng.integer(1 << 30))
    light = ndimage.gaussian_filter(mask * 1.0, 0.8)
    light *= 1 + rng.uniform(0.2, 0.7) * _field(mask.shape, rng.uniform(1.5, 5), noise)
    light += rng.uniform(0.02, 0.11) * _field(mask.shape, 1.5, noise)
    return expit(rng.uniform(10, 25) * (light - 0.45))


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


def _tapering(shape: tuple[int, ...], rng: Random, seed: int) -> Phantom:
    """Cells whose thick, bright trunks give off thin, dim branches, as the simulator's do not."""
    cells = Neurons(
        count=1 + rng.integer(2),
        soma=rng.uniform(4, 9) if len(shape) == 2 else rng.uniform(2.5, 5),
        branch_every=rng.within((14, 50)),
        branch_length=(8, 70),
        bend=rng.within((0.005, 0.15)),
    )
    scene = Scene(neurons=[cells, replace(cells, count=rng.integer(3), soma=0)])
    phantom = simulate(shape, scene, seed=seed)
    tree, noise = _forked(phantom.tree, rng), np.random.default_rng(seed)
    beyond = edge_lengths(tree, np.ones(3)) + 4
    for child, parent in tree.edges[::-1]:
        beyond[parent] += beyond[child] - 4
    trunks = noise.uniform(1.5, 6, len(tree))[root_of_each(tree)]
    radii = (trunks * (beyond / 500) ** rng.uniform(0.3, 0.6)).clip(0.6, trunks)
    tree = replace(tree, radii=np.where(tree.types == SOMA, tree.radii, radii))

    layers = (tree.select(tree.radii > least) for least in (0, 1, 1.5, 2.2, 3.2))
    dye = sum(rasterise(layer, shape, phantom.spacing, min_radius=0.8) * 1.0 for layer in layers)
    grain = _field(shape, rng.uniform(1, 3), noise)
    dye = dye ** rng.uniform(0.5, 1.5) * np.exp(rng.uniform(0.05, 0.35) * grain)
    dye = ndimage.gaussian_filter(dye, (rng.uniform(0.6, 2), 0.8, 0.8)[-len(shape) :])
    dye += rng.uniform(0, 0.3) * ndimage.gaussian_filter(dye, 4)
    photons = rng.within((8, 200))
    light = noise.poisson(photons * dye + (ground := rng.within((1, 30))))
    image = light.clip(max=2 * ground + photons * rng.uniform(2, 12))
    return Phantom(image.astype(np.float32), tree, phantom.spacing)
