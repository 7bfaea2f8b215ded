import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from neurolight.morphology.graph import adjacency, label_pieces


@pytest.mark.parametrize("edges", [0, 30, 100, 400])
def test_pieces_are_numbered_as_scipy_numbers_them(edges):
    pairs = np.random.default_rng(edges).integers(200, size=(edges, 2))
    _, expected = connected_components(adjacency(200, pairs), directed=False)
    np.testing.assert_array_equal(label_pieces(200, pairs), expected)
