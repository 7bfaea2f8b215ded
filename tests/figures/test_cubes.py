import numpy as np
import pytest
from matplotlib.image import imread

from neurolight.figures.cubes import draw_cubes


@pytest.mark.parametrize("shape", [(4, 16, 16), (400, 400)])
def test_a_cubes_label_is_drawn_below_it_where_its_voxels_lie(tmp_path, shape):
    labels = np.zeros((3, *shape), bool)
    labels[2, ..., 1, :] = True
    draw_cubes(tmp_path / "cubes.png", np.zeros(labels.shape), labels, labels & False)
    picture = imread(tmp_path / "cubes.png")[:-35]
    rows, columns = np.nonzero(picture[..., 0] > picture[..., 2] + 0.2)
    assert 0.5 < rows.mean() / len(picture) < 0.65
    assert columns.mean() / picture.shape[1] == pytest.approx(5 / 6, abs=0.02)
    assert np.ptp(columns) == pytest.approx(160, abs=2)
