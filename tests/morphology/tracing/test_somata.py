import numpy as np
import pytest
from scipy import ndimage

from neurolight.filters.signal import Signal
from neurolight.morphology.tracing.somata import Somata, find_somata
from neurolight.volumes.blocks import LazyVolume

WIDTH = 3.0


class Drawing:
    """Shapes in the middle plane of a stack whose planes are two pixels apart."""

    def __init__(self, side: int = 128, planes: int = 1) -> None:
        self.dye = np.zeros((planes, side, side))
        z, self.y, self.x = np.ogrid[:planes, :side, :side]
        self.z = 2 * (z - planes // 2)

    def line(self, start, end, radius=WIDTH / 2, level=1.0):
        y, x, (dy, dx) = self.y - start[0], self.x - start[1], np.subtract(end, start)
        along = np.clip((y * dy + x * dx) / max(dy * dy + dx * dx, 1), 0, 1)
        self.dye[self.z**2 + (y - along * dy) ** 2 + (x - along * dx) ** 2 <= radius**2] = level
        return self

    def ball(self, centre, radius, level=1.0):
        return self.line(centre, centre, radius, level)

    def cell(self, centre, radius, level=1.0, angles=(0.3, 2.4, 4.4)):
        for angle in angles:
            end = np.add(centre, (300 * np.sin(angle), 300 * np.cos(angle)))
            self.line(centre, end, level=0.7 * level)
        return self.ball(centre, radius, level)

    def image(self, haze=0.0, ceiling=np.inf):
        light = ndimage.gaussian_filter(self.dye, 0.7)
        light += haze * ndimage.gaussian_filter(light, (0, 10, 10))
        return np.minimum(np.random.default_rng(0).poisson(20 + 300 * light), ceiling)


def somata_in(stack, seeds=None, threshold=None) -> Somata:
    foreground = Signal.find(stack, np.ones(3), threshold, 0.2).foreground
    return find_somata(stack, foreground, WIDTH, None if seeds is None else np.array(seeds, float))


def body_of(somata: Somata, shape):
    body = np.zeros(shape, bool)
    body[tuple(somata.voxels.T)] = True
    return body


@pytest.mark.parametrize(
    ("radius", "planes", "nucleus", "optics"),
    [
        (6, 1, 0, {}),
        (45, 1, 0, {}),
        (16, 1, 11, {}),
        (14, 1, 0, {"haze": 1.0}),
        (14, 1, 0, {"ceiling": 150}),
        (12, 21, 0, {}),
        (12, 21, 8, {}),
    ],
)
def test_a_body_covers_its_soma_and_stops_where_the_neurites_leave(radius, planes, nucleus, optics):
    side = 6 * radius + 60
    middle = (side // 2, side // 2)
    drawing = Drawing(side, planes).cell(middle, radius)
    image = (drawing.ball(middle, nucleus, 0.1) if nucleus else drawing).image(**optics)
    somata = somata_in(image)
    np.testing.assert_allclose(somata.centres, [(planes // 2, *middle)], atol=1)
    assert somata.radii[0] == pytest.approx(radius, abs=1.5)
    body = body_of(somata, image.shape)
    assert body[Drawing(side, planes).ball(middle, radius).dye > 0].all()
    assert not body[Drawing(side, planes).ball(middle, radius + 2 * WIDTH).dye == 0].any()


def test_a_mask_with_a_hole_for_the_nucleus_has_one_soma():
    mask = Drawing().cell((64, 64), 16).ball((64, 64), 9, 0).dye > 0
    np.testing.assert_allclose(somata_in(mask.astype(np.uint8)).centres, [(0, 64, 64)], atol=1)


def test_touching_somata_each_have_their_own_voxels():
    drawing = Drawing(160).cell((80, 68), 14, angles=(2, 4)).cell((80, 93), 13, angles=(1, 5))
    somata = somata_in(drawing.image())
    order = somata.centres[:, 2].argsort()
    np.testing.assert_allclose(somata.centres[order], [(0, 80, 68), (0, 80, 93)], atol=1)
    x = somata.voxels[:, 2]
    assert x[somata.labels == order[0]].max() <= 82
    assert x[somata.labels == order[1]].min() >= 80


def test_a_dim_soma_is_found_beside_a_bright_one():
    drawing = Drawing(160).cell((80, 55), 14, angles=(2, 4)).cell((80, 100), 14, 0.3, (1, 5))
    assert sorted(somata_in(drawing.image()).centres[:, 2]) == pytest.approx([55, 100], abs=1)


def test_a_soma_is_found_though_the_edge_cuts_it():
    somata = somata_in(Drawing().cell((64, 4), 16).image())
    np.testing.assert_allclose(somata.centres, [(0, 64, 4)], atol=2)


def boutons():
    drawing = Drawing().line((64, 0), (64, 127))
    for x in range(10, 127, 22):
        drawing.ball((64, x), 4.5)
    return drawing


def thick_fork():
    drawing = Drawing(160)
    for end in (80, 0), (10, 159), (150, 159):
        drawing.line((80, 80), end, 10)
    return drawing


def bundle():
    drawing = Drawing()
    for offset in -6, -3, 0, 3, 6:
        drawing.line((64 + offset, 0), (64 - offset, 127))
    return drawing


def tuft():
    drawing = Drawing(192).line((96, 0), (96, 96))
    for offset in range(-30, 31, 5):
        reach = np.sqrt(32**2 - offset**2)
        drawing.line((96 + offset, 96 - reach), (96 + offset, 96 + reach), 1)
    return drawing.line((64, 96), (128, 96))


NO_SOMA = {
    "nothing": Drawing,
    "boutons": boutons,
    "thick fork": thick_fork,
    "bundle": bundle,
    "tuft": tuft,
    "crossing": lambda: Drawing().line((64, 0), (64, 127), 4).line((0, 64), (127, 64), 4),
    "end of a thick dendrite": lambda: Drawing().line((64, 0), (64, 80), 8),
    "loop": lambda: Drawing().cell((64, 64), 14).ball((64, 64), 14 - WIDTH, 0),
    "debris": lambda: Drawing().line((10, 0), (10, 127)).ball((80, 64), 8),
}


@pytest.mark.parametrize("name", NO_SOMA)
def test_other_thick_things_are_no_somata(name):
    somata = somata_in(NO_SOMA[name]().image())
    assert somata.centres.shape == somata.voxels.shape == (0, 3)


def test_a_swelling_in_the_arbor_of_a_much_larger_soma_is_none():
    drawing = Drawing(176).cell((88, 40), 20, angles=(0, 2, 4)).ball((88, 140), 7)
    np.testing.assert_allclose(somata_in(drawing.image()).centres, [(0, 88, 40)], atol=1)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 40), (9, 3, 3), (2, 12, 12)])
def test_a_seed_gives_a_soma_in_the_smallest_images(shape):
    stack = np.random.default_rng(0).random(shape)
    assert not len(somata_in(stack, threshold=0.3).radii)
    assert set(somata_in(stack, [(np.nan, 0, 0)], threshold=0.3).labels) == {0}


def test_distant_cells_do_not_change_a_soma():
    small, large = Drawing(200).cell((100, 100), 7), Drawing(200).cell((100, 100), 20)
    alone = somata_in(small.dye, threshold=0.5)
    among = somata_in(np.dstack([small.dye, 0 * small.dye, large.dye]), threshold=0.5)
    assert len(among.radii) == 2
    own = among.labels == among.radii.argmin()
    np.testing.assert_array_equal(among.voxels[own], alone.voxels)


def test_each_seed_gives_one_soma_in_its_order_whatever_its_z():
    drawing = Drawing(planes=25).cell((30, 30), 10).cell((95, 95), 10).cell((30, 95), 10)
    somata = somata_in(drawing.image(), [(np.nan, 98, 91), (3, 100, 20), (2, 27, 33)])
    np.testing.assert_allclose(somata.centres[[0, 2]], [(12, 95, 95), (12, 30, 30)], atol=1)
    assert somata.centres[1, 1:].tolist() == [100, 20]
    assert somata.radii == pytest.approx([10, WIDTH, 10], abs=1)
    assert set(somata.labels) == {0, 1, 2}


def test_two_seeds_share_out_one_body():
    somata = somata_in(Drawing().line((64, 54), (64, 74), 14).image(), [(0, 64, 52), (0, 64, 76)])
    assert somata.centres[:, 2].tolist() == [52, 76]
    assert np.bincount(somata.labels) == pytest.approx([680, 680], rel=0.15)


def test_a_lazy_volume_is_read_only_round_its_soma():
    stack = np.zeros((15, 96, 1000), np.float32)
    stack[..., :96] = Drawing(96, 15).cell((48, 48), 9).dye
    foreground = Signal.find(stack, np.ones(3), 0.5, 0.2).foreground
    ends = []
    lazy = LazyVolume(stack.shape, stack.dtype, lambda at: ends.append(at[2].stop) or stack[at])
    np.testing.assert_allclose(find_somata(lazy, foreground, WIDTH).centres, [(7, 48, 48)], atol=1)
    assert max(ends) < 250
