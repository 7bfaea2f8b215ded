import numpy as np
import pytest

from neurolight.data import read_manifest
from neurolight.io import read_tracing
from neurolight.morphology import ArborTracer
from neurolight.runs import fit, load_config, load_run


def test_raw_is_the_tracer_on_the_image_and_the_run_keeps_that_tree(tiny, tmp_path):
    result = fit(load_config("raw", tiny), tmp_path)
    assert (result.parameters, result.labels_used) == (0, False)
    entry = read_manifest(tiny["data.manifest"])[-1]
    image, run = entry.read_image(), load_run(tmp_path)
    expected = ArborTracer().trace(image.voxels, image.spacing)
    assert result.volumes[-1].tree == f"trees/test/{entry.id}.swc"
    assert expected.length > 20
    for tree in (
        read_tracing(tmp_path / result.volumes[-1].tree),
        run.trace(image, run.predict(image)),
    ):
        assert np.sort(tree.points, 0) == pytest.approx(np.sort(expected.points, 0), abs=1e-5)
