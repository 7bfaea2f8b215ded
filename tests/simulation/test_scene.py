from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from neurolight.errors import InputError
from neurolight.morphology import ArborTracer, rasterise, score_trees
from neurolight.morphology.graph import root_of_each
from neurolight.morphology.tree import SOMA
from neurolight.simulation import Microscope, Neurons, Scene, Tissue, random_scene, simulate

SHAPE = 24, 96, 96
BARE = Tissue(texture=0, mottle=0, shading=0, cells=0, vessels=0, debris=0)
EVEN = Microscope(halo=0, stripes=0, flicker=0, seam=0)
SMOOTH = Neurons(beading=0, boutons=0, gaps=0, beside=0)


def image_of(*neurons, tissue=BARE, microscope=EVEN, shape=SHAPE, seed=0):
    return simulate(shape, Scene(neurons=neurons, tissue=tissue, microscope=microscope), seed=seed)


def on_tree(phantom):
    """The contrast at each node, in standard deviations of the noise."""
    counts = phantom.image[tuple(phantom.tree.points.round().astype(int).T)]
    return ((counts - EVEN.offset) / EVEN.gain - EVEN.background) / EVEN.noise


def test_an_empty_scene_has_the_level_and_the_noise_of_its_camera():
    phantom = image_of(microscope=replace(EVEN, background=64, read_noise=6, gain=2, offset=50))
    assert (phantom.image.mean(), phantom.image.std()) == pytest.approx((178, 20), rel=0.01)
    assert (len(phantom.tree), phantom.image.dtype) == (0, np.uint16)


@pytest.mark.parametrize("shape", [SHAPE, (128, 160)])
def test_the_truth_is_what_a_tracer_finds_in_an_easy_image(shape):
    phantom = image_of(replace(SMOOTH, count=2, contrast=(30, 30)), shape=shape)
    traced = ArborTracer().trace(phantom.image, phantom.spacing)
    assert score_trees(phantom.tree, traced, tolerance=2).skeleton_f1 > 0.95
    assert phantom.spacing == EVEN.spacing[-len(shape) :]


@pytest.mark.parametrize("contrast", [4, 400])
@pytest.mark.parametrize("radius", [0.15, 1.0])
def test_contrast_is_the_peak_against_the_noise_at_any_thickness(contrast, radius):
    kind = replace(SMOOTH, contrast=(contrast,) * 2, radius=(radius,) * 2, branch_every=1e6)
    assert 0.7 < np.median(on_tree(image_of(kind))) / contrast < 1.05


@pytest.mark.parametrize("shape", [(4, 16, 16), SHAPE, (16, 16), (90, 120)])
def test_each_neuron_is_one_tree_inside_the_volume(shape):
    for seed in range(8):
        kinds = Neurons(count=4, beside=0.6), Neurons(count=1, soma=3, spines=1)
        tree = image_of(*kinds, shape=shape, seed=seed).tree
        assert (len(tree.roots), (tree.types == SOMA).sum()) == (5, 1)
        assert ((tree.points >= 0) & (tree.points <= np.array((1, *shape)[-3:]) - 1)).all()


def test_neurons_run_side_by_side_when_asked():
    def share_beside(chance, seed):
        tree = image_of(replace(SMOOTH, count=2, beside=chance, branch_every=1e6), seed=seed).tree
        points, first = tree.points * EVEN.spacing, root_of_each(tree) == 0
        return (KDTree(points[first]).query(points[~first])[0] < 3.5).mean()

    apart, beside = (np.mean([share_beside(c, seed) for seed in range(10)]) for c in (0, 1))
    assert apart < 0.1 < 0.4 < beside


def test_the_truth_runs_through_gaps_and_leaves_spines_out():
    bright = replace(SMOOTH, contrast=(60, 60), branch_every=1e6)
    plain, broken = image_of(bright), image_of(replace(bright, gaps=0.3))
    spiny = image_of(replace(bright, spines=1))
    assert plain.tree.length == broken.tree.length == spiny.tree.length
    assert (on_tree(plain) < 20).mean() < 0.01 < 0.05 < (on_tree(broken) < 20).mean()
    outside = ~rasterise(plain.tree, SHAPE, plain.spacing, min_radius=4.5)
    assert 10 * (plain.image[outside] > 180).sum() < (spiny.image[outside] > 180).sum()


def test_a_soma_saturates_and_has_a_halo():
    cell = replace(SMOOTH, count=1, soma=3, contrast=(500, 500))
    sharp, glowing = image_of(cell), image_of(cell, microscope=replace(EVEN, halo=1))
    distance = np.linalg.norm((np.indices(SHAPE).T - sharp.tree.points[0]).T, axis=0)
    shell = (distance > 16) & (distance < 18)
    assert sharp.image.max() == EVEN.ceiling
    assert np.median(glowing.image[shell]) > np.median(sharp.image[shell]) + 3


def test_light_from_out_of_focus_lies_above_a_neurite_and_not_beside_it():
    flat = replace(SMOOTH, count=1, climb=0, contrast=(200, 200), radius=(0.3, 0.3))
    sharp, smeared = (image_of(flat, microscope=replace(EVEN, defocus=d)) for d in (0, 2))
    gain = smeared.image.astype(float) - sharp.image
    z, y, x = sharp.tree.points.round().astype(int).T
    above = gain[z + (4 if z[0] < 12 else -4), y, x].mean()
    assert above > 10 > 10 * abs(np.median(gain[z[0]]))


@pytest.mark.parametrize(
    ("part", "sign"), [({"cells": 30}, -1), ({"vessels": 20}, -1), ({"debris": 3000}, 1)]
)
def test_cells_and_vessels_darken_the_tissue_and_debris_lights_it(part, sign):
    change = image_of(tissue=replace(BARE, **part)).image.mean() - image_of().image.mean()
    assert sign * change > 0.05


def test_the_seed_alone_chooses_the_neurons():
    one, other = simulate(SHAPE, seed=1), image_of(Neurons(), seed=1)
    assert np.array_equal(one.tree.points, other.tree.points)
    assert np.array_equal(one.image, simulate(SHAPE, seed=1).image)
    assert one.tree.length != simulate(SHAPE, seed=2).tree.length


def test_random_scenes_range_from_empty_to_clean_and_saturated():
    phantoms = [simulate((8, 48, 48), random_scene(seed), seed=seed) for seed in range(120)]
    assert 5 < sum(not len(phantom.tree) for phantom in phantoms) < 30
    assert any(np.median(p.image) == 0 and p.image.max() == 255 for p in phantoms)
    steps = [phantom.spacing[0] / phantom.spacing[2] for phantom in phantoms]
    assert min(steps) < 1.3 < 4 < max(steps)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Neurons(contrast=(5, 2)), "Neurons.contrast"),
        (lambda: Neurons(radius=0.3), "Neurons.radius"),
        (lambda: Neurons(gaps=2), "Neurons.gaps"),
        (lambda: Tissue(debris=-1), "Tissue.debris"),
        (lambda: Microscope(spacing=(0.5, 0.5)), "Microscope.spacing"),
        (lambda: Microscope(background=0, read_noise=0), "against the noise"),
        (lambda: Scene(neurons=Neurons()), "takes a list"),
        (lambda: simulate((8,), seed=0), "shape"),
        (lambda: simulate(SHAPE, seed=-1), "seed"),
    ],
)
def test_a_bad_setting_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
