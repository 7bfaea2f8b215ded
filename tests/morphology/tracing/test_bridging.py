import numpy as np

from neurolight.morphology.tracing import bridging


def test_the_spanning_forest_gives_scipy_the_32_bit_indices_that_1_17_0_needs(monkeypatch):
    forest, seen = bridging.minimum_spanning_tree, []

    def watched(graph):
        seen.extend([graph.indices.dtype, graph.indptr.dtype])
        return forest(graph)

    monkeypatch.setattr(bridging, "minimum_spanning_tree", watched)
    links = np.array([[0, 1], [1, 2], [2, 0]], np.int64)
    assert sorted(bridging.spanning(links, np.array([1.0, 3.0, 2.0]), 3)) == [0, 2]
    assert seen == [np.int32, np.int32]
