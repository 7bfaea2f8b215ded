import numpy as np
import pytest
from skimage.graph import MCP_Geometric

from neurolight.filters.foreground import Foreground
from neurolight.morphology.tracing.marching import grey_weighted_distance


def test_the_grey_weighted_distance_is_scikit_images_least_cost_from_the_background():
    contrast = np.pad(np.random.default_rng(0).uniform(1, 9, (7, 9, 11)), 1)
    aspect, voxels = (2.0, 1.0, 1.0), np.argwhere(contrast)
    foreground = Foreground(voxels, contrast[contrast > 0], contrast.shape, np.array(aspect))
    costs = MCP_Geometric(contrast, sampling=aspect).find_costs(np.argwhere(contrast == 0))[0]
    assert grey_weighted_distance(foreground) == pytest.approx(costs[contrast > 0])
