import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import block_reduce

from neurolight.filters.scale import USUAL_WIDTH, Binning, neurite_width
from neurolight.volumes.blocks import LazyVolume

CUBE = np.ones(3)
Y, X = np.indices((160, 200))


def off_line(y, slope=0.3):
    return np.abs(Y - y - slope * X) / np.hypot(1, slope)


def bell(distance, width):
    return 0.5 ** ((2 * distance / width) ** 2)


def noisy(contrast):
    image = 30 + contrast + np.random.default_rng(0).normal(size=contrast.shape)
    return image.reshape(-1, *image.shape[-2:])


def lazy(stack, reads):
    def read(region):
        reads.append(region)
        return stack[region]

    return LazyVolume(stack.shape, stack.dtype, read)


@pytest.mark.parametrize("width", [2, 3, 5, 8, 14])
def test_the_width_is_that_at_half_maximum_of_an_image_and_of_a_mask(width):
    image, mask = noisy(20 * bell(off_line(50), width)), off_line(50)[None] < width / 2
    assert neurite_width(image, CUBE) == pytest.approx(width, rel=0.1)
    assert neurite_width(mask.view(np.uint8), CUBE) == pytest.approx(width, rel=0.2)


def test_faint_axons_set_the_width_beside_a_bright_dendrite_unless_below_the_threshold():
    plane = 300 * bell(off_line(10), 10) + 5 * (bell(off_line(55), 2.5) + bell(off_line(90), 2.5))
    stack = noisy(plane * bell(np.arange(-4, 4), 2)[:, None, None])
    aspect = np.array([3.0, 1, 1])
    assert neurite_width(stack, aspect) == pytest.approx(2.5, rel=0.15)
    assert neurite_width(stack, aspect, threshold=100) == pytest.approx(10, rel=0.15)


def test_spines_debris_somata_and_edges_are_no_neurites():
    spines = bell(X % 20 - 10, 3) * (np.abs(Y - 30) < 15)
    debris = bell(np.hypot(Y % 16 - 8, X % 16 - 8), 3) * (Y > 60) * (X < 100)
    soma = np.hypot(Y - 100, X - 150) < 22
    image = noisy(20 * (np.maximum(bell(Y - 30, 8), spines / 2) + debris + soma + (Y > 145)))
    assert neurite_width(image, CUBE) == pytest.approx(8, rel=0.15)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_an_enlarged_image_is_binned_back_to_its_own_grid(order):
    image = noisy(8 * bell(off_line(20), 2.5))[:, :80, :100]
    large = ndimage.zoom(image[0], 3, order=order, grid_mode=True, mode="nearest")[None]
    width = neurite_width(large, CUBE)
    assert width == pytest.approx(3 * neurite_width(image, CUBE), rel=0.15)
    assert Binning.of(width, CUBE, large.shape).binned_shape == image.shape


def test_flips_bit_depth_and_distant_copies_leave_the_width_as_it_is():
    image = noisy(20 * bell(off_line(50), 7)).astype(np.uint8)
    mosaic = np.tile(np.pad(image, [(0, 0), (0, 77), (0, 51)]), (1, 2, 2))
    others = image[:, ::-1], image.swapaxes(1, 2), image * np.uint16(257), mosaic
    widths = [neurite_width(other, CUBE) for other in others]
    assert widths == pytest.approx([neurite_width(image, CUBE)] * 4, rel=0.05)


@pytest.mark.parametrize(
    "stack",
    [np.zeros((3, 40, 40)), noisy(0 * X), noisy(np.zeros((16, 64, 64))), noisy(X[:2, :3])],
    ids=["blank", "noise", "noise in 3D", "tiny"],
)
def test_an_image_without_neurites_has_the_usual_width(stack):
    assert neurite_width(stack, CUBE) == USUAL_WIDTH


def test_a_huge_volume_is_only_sampled():
    reads, rows = [], (np.arange(512 * 200) % 50 < 7).view(np.uint8)
    stack = np.broadcast_to(rows[:, None], (2, len(rows), len(rows)))
    assert neurite_width(lazy(stack, reads), CUBE) == pytest.approx(7, rel=0.1)
    assert len(reads) < 4


@pytest.mark.parametrize(
    ("width", "depth", "planes", "factors"),
    [
        (3.9, 0.3, 30, (1, 1, 1)),
        (8, 8, 30, (1, 3, 3)),
        (8, 1, 30, (3, 3, 3)),
        (8, 1, 1, (1, 3, 3)),
        (11, 2, 30, (2, 4, 4)),
    ],
)
def test_z_is_binned_only_where_it_would_be_finer_than_the_plane(width, depth, planes, factors):
    assert Binning.of(width, np.array([depth, 1, 1]), (planes, 99, 99)).factors == factors


def test_binning_takes_the_means_of_an_array_and_of_a_lazy_volume():
    stack, reads = np.random.default_rng(0).integers(256, size=(5, 10, 11), dtype=np.uint8), []
    binning = Binning((2, 3, 3), stack.shape)
    means = block_reduce(stack.astype(float), binning.factors, np.nanmean, cval=np.nan)
    np.testing.assert_allclose(binning.binned(stack), means, rtol=1e-6)
    np.testing.assert_allclose(binning.binned(lazy(stack, reads))[1:, 2], means[1:, 2], rtol=1e-6)
    assert reads == [(slice(2, 5), slice(6, 9), slice(0, 11))]
    assert binning.binned_aspect(np.array([3.0, 1, 1])).tolist() == [2, 1, 1]


def test_a_binned_voxel_lies_at_the_centre_of_those_that_it_covers():
    binning, binned = Binning((1, 4, 4), (1, 20, 21)), np.array([[0.0, 0, 2], [0, 4, 5]])
    points = binning.to_image(binned)
    assert points.tolist() == [[0, 1.5, 9.5], [0, 17.5, 20]]
    assert binning.to_binned(points)[0].tolist() == binned[0].tolist()
