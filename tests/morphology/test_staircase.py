from dataclasses import replace

import numpy as np
import pytest
from skimage.draw import circle_perimeter, line_nd

from neurolight.morphology import Tree, measure_tree


def chain(points):
    return Tree.from_nodes(points, np.arange(len(points)) - 1)


def voxel_line(end):
    return chain(np.transpose(line_nd(np.zeros(len(end)), end, endpoint=True)))


def ends_at_many_angles(spacing):
    directions = np.random.default_rng(0).normal(size=(60, len(spacing)))
    return np.round(100 * directions / np.linalg.norm(directions, axis=1, keepdims=True) / spacing)


@pytest.mark.parametrize(
    ("spacing", "error"), [((1, 1), 0.005), ((1, 1, 1), 0.006), ((1.5, 0.5, 0.5), 0.01)]
)
def test_a_voxel_line_is_as_long_as_the_line_at_every_angle(spacing, error):
    ends = ends_at_many_angles(spacing)
    lines, true = [voxel_line(end) for end in ends], np.linalg.norm(ends * spacing, axis=1)
    assert np.mean([line.scaled(spacing).length for line in lines] / true) > 1.04
    assert [measure_tree(line, spacing).length for line in lines] == pytest.approx(true, rel=error)


def test_a_path_that_steps_only_across_faces_is_straightened_too():
    steps = np.tile([(0, 1), (1, 0)], (50, 1))
    path = chain(np.cumsum([(0, 0), *steps], axis=0))
    assert measure_tree(path).length == pytest.approx(50 * 2**0.5, rel=0.005)


@pytest.mark.parametrize(("radius", "error"), [(10, 0.01), (30, 0.001), (100, 0.001)])
def test_a_pixel_circle_keeps_its_circumference(radius, error):
    pixels = np.unique(np.transpose(circle_perimeter(0, 0, radius)), axis=0)
    ring = pixels[np.argsort(np.arctan2(*pixels.T))]
    length = measure_tree(chain([*ring, ring[0]])).length
    assert length == pytest.approx(2 * np.pi * radius, rel=error)


def test_a_voxel_path_saved_in_micrometres_is_recognised():
    line = voxel_line((20, 40, 100)).scaled((0.9988, 0.3296, 0.3296))
    saved = replace(line, points=(line.points + 7.123).round(3))
    true = np.linalg.norm(line.points[-1])
    assert measure_tree(saved).length == pytest.approx(true, rel=0.005)


def test_a_long_edge_within_a_voxel_path_keeps_its_ends():
    stairs = voxel_line((40, 80)).points[:, 1:]
    path = chain([*stairs, *(stairs + np.array((70, 40)))])
    assert measure_tree(path).length == pytest.approx(2 * np.hypot(40, 80) + 50, rel=0.002)


@pytest.mark.parametrize("step", [0.1, 0.5, 1, 3, 10])
def test_a_smooth_tracing_keeps_its_length_however_dense(step):
    turn = np.arange(0, 300, step) / 5
    helix = chain(np.column_stack([3 * turn, 4 * np.sin(turn), 4 * np.cos(turn)]))
    assert measure_tree(helix).length == pytest.approx(helix.length, rel=1e-4)


def test_a_sparse_tracing_keeps_its_corners():
    corners = chain([(0, 0), (0, 10), (10, 10), (10, 20), (20, 20), (20, 30)])
    assert measure_tree(corners).length == 50
