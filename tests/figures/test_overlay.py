import numpy as np
import pytest
from matplotlib.image import imread

from neurolight.errors import InputError
from neurolight.figures import draw_overlay
from neurolight.morphology import Tree

ORANGE, BLUE, IGNORED = (230, 159, 0), (86, 180, 233), (59, 53, 82)
HOTTEST = 251, 252, 191
ABOVE_THE_KEY = slice(0, -35)


def pixels_of(path, colour):
    """The (row, column) of each pixel of this colour in the panels."""
    return np.argwhere(np.all(np.round(imread(path)[ABOVE_THE_KEY, :, :3] * 255) == colour, axis=2))


def rows(shape, *spans):
    mask = np.zeros(shape, dtype=bool)
    mask[..., slice(*spans), :] = True
    return mask


@pytest.mark.parametrize("shape", [(1, 32, 64), (32, 64)])
def test_missed_false_and_ignored_voxels_each_get_their_colour(tmp_path, shape):
    path = tmp_path / "overlay.png"
    masks = {"label": rows(shape, 4, 10), "prediction": rows(shape, 6, 14)}
    draw_overlay(path, np.zeros(shape), **masks, ignore=rows(shape, 20, 32))
    drawn = [pixels_of(path, colour) for colour in (ORANGE, BLUE, IGNORED)]
    assert [len(pixels) / (8 * 512) for pixels in drawn] == pytest.approx([2, 4, 12], rel=0.02)
    assert drawn[0][:, 0].max() < drawn[1][:, 0].min()


def test_trees_lie_where_their_voxels_do_in_a_panel_of_their_own(tmp_path):
    path, label = tmp_path / "overlay.png", rows((32, 64), 9, 10)
    gold = Tree.from_nodes([(9, 5), (9, 900)], [-1, 0])
    draw_overlay(path, label, label=label, prediction=label & False, gold=gold)
    row, column = pixels_of(path, ORANGE).T
    in_third_panel = column > imread(path).shape[1] * 2 / 3
    assert row[in_third_panel].mean() == pytest.approx(row[~in_third_panel].mean(), abs=1)


@pytest.mark.parametrize("row", [700, 701])
def test_a_thin_line_survives_in_a_large_image(tmp_path, row):
    path, label = tmp_path / "overlay.png", rows((1536, 1536), row, row + 1)
    draw_overlay(path, label, label=label, prediction=label & False)
    assert len(pixels_of(path, ORANGE)) > 500


def test_any_title_is_drawn_as_text_over_the_earlier_file(tmp_path):
    path, nothing = tmp_path / "overlay.png", np.zeros((8, 8), dtype=bool)
    path.write_text("earlier")
    title = "$\\nonsense{$ 神経\n\udcff" + "long " * 99
    draw_overlay(path, nothing, label=nothing, prediction=nothing, title=title, overwrite=True)
    assert imread(path)[:30].min() < 0.5
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("ground", "neurite"), [(0, 1), (0.0001, 0.0002), (0.998, 0.999)])
def test_the_probability_shows_a_neurite_wherever_its_values_lie(tmp_path, ground, neurite):
    path, label = tmp_path / "overlay.png", rows((32, 64), 9, 11)
    probability = np.where(label, neurite, ground)
    draw_overlay(path, label & False, label=label, prediction=label, probability=probability)
    row, column = pixels_of(path, HOTTEST).T
    assert len(row) == pytest.approx(2 * 8 * 512, rel=0.02)
    assert column.mean() == pytest.approx(imread(path).shape[1] / 2, abs=2)


def test_a_mask_of_another_shape_is_refused(tmp_path):
    volume = np.zeros((4, 8, 8), dtype=bool)
    with pytest.raises(InputError, match="prediction has shape"):
        draw_overlay(tmp_path / "overlay.png", volume, label=volume, prediction=volume[0])


def test_the_side_view_shows_a_miss_in_depth_that_the_top_view_hides(tmp_path):
    path, label = tmp_path / "overlay.png", np.zeros((16, 64, 64), dtype=bool)
    label[3, 30] = True
    draw_overlay(path, label, label=label, prediction=np.roll(label, 8, axis=0))
    missed, false = (pixels_of(path, colour)[:, 0] for colour in (ORANGE, BLUE))
    assert missed.min() > 512
    assert false.mean() - missed.mean() == pytest.approx(8 * 512 / 64, abs=1)
