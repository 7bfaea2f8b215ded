import numpy as np
import pytest
from scipy import ndimage
from skimage.filters import frangi

from neurolight.filters.curvature import eigenvalues, noise_gain, smooth, tubeness

CUBES = np.ones(3)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("shape", [(9, 20, 31), (2, 3, 4)])
def test_smoothing_equals_scipys_and_follows_the_spacing(shape):
    stack, aspect = noise(*shape), np.array([3.0, 2.0, 1.0])
    expected = ndimage.gaussian_filter(stack, 2 / aspect, mode="constant", truncate=3.5)
    np.testing.assert_allclose(smooth(stack, 2, aspect), expected, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 400, 400), (64, 64, 64)])
def test_the_noise_gain_is_what_smoothing_leaves_of_white_noise(shape):
    left = smooth(noise(*shape), 1, CUBES).std()
    assert noise_gain(shape, 1, CUBES) == pytest.approx(left, rel=0.05)


def test_the_eigenvalues_of_a_quadratic_are_numpys_whatever_the_spacing():
    rng, aspect = np.random.default_rng(0), np.array([3.0, 0.5, 1.0])
    points = (np.moveaxis(np.indices((3, 3, 3)), 0, -1) - 1) * aspect
    repeated = [np.zeros((3, 3)), np.eye(3), np.diag([0.0, -1, -1]), np.ones((3, 3))]
    for half in [*repeated, *rng.normal(size=(200, 3, 3))]:
        stack = np.einsum("...i,ij,...j", points, half, points).astype(np.float32)
        expected = sorted(np.linalg.eigvalsh(half + half.T) * 2**2, key=abs)
        np.testing.assert_allclose(
            eigenvalues(stack, np.array([13]), 2, aspect)[0], expected, atol=1e-4
        )


@pytest.mark.parametrize("shape", [(1, 64, 64), (48, 48, 48)])
def test_the_response_is_scikit_images_frangi_at_the_same_scale(shape):
    scale, gamma = 3, 0.2
    z, y, x = np.indices(shape) - np.array(shape)[:, None, None, None] // 2
    across = (z - x / 4 * (shape[0] > 1)) ** 2 / 2 + (y - x / 2) ** 2
    stack = (np.exp(-across / 18) * (1 + 0.4 * np.cos(x / 4))).astype(np.float32)

    values = eigenvalues(smooth(stack, scale, CUBES), np.arange(stack.size), scale, CUBES)
    form = tubeness(values, planar=shape[0] == 1, alpha=0.3, beta=0.5)
    ours = form * -np.expm1(-(values**2).sum(axis=1) / (2 * gamma**2))

    # scikit-image does not multiply the Hessian by the scale squared.
    options = {"alpha": 0.3, "beta": 0.5, "gamma": gamma / scale**2, "black_ridges": False}
    theirs = frangi(stack.squeeze(), [scale], mode="constant", **options)
    inner = (slice(12, -12),) * theirs.ndim
    assert theirs[inner].max() > 0.5
    # The response jumps where two eigenvalues swap places, so a few voxels may differ by more.
    errors = abs(ours.reshape(theirs.shape) - theirs)[inner]
    assert errors[theirs[inner] > 0.2].max() < 0.04
    assert np.quantile(errors, 0.99) < 0.03
