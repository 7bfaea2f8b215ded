import numpy as np
import pytest
from matplotlib.image import imread
from scipy import ndimage

from neurolight.errors import InputError
from neurolight.figures import draw_trees
from neurolight.morphology import Tree

CORNER = Tree.from_nodes([(0, 0), (0, 100), (50, 0)], [-1, 0, 0])


def coloured(path):
    """Where the picture is not grey, above its key."""
    return np.ptp(imread(path)[:-35, :, :3], axis=2) > 0.3


def test_a_tree_is_drawn_to_scale_with_y_down_and_nothing_between_its_branches(tmp_path):
    draw_trees(tmp_path / "trees.png", {"corner": CORNER})
    pixels = np.argwhere(coloured(tmp_path / "trees.png"))
    pixels -= pixels.min(axis=0)
    assert pixels[:, 1].max() == pytest.approx(2 * pixels[:, 0].max(), rel=0.02)
    assert pixels.min(axis=1).max() < 8


def test_separate_parts_stay_separate_even_outside_their_image(tmp_path):
    parts = Tree.from_nodes([(5, 0), (5, 9), (5, 30), (5, 60)], [-1, 0, -1, 2])
    draw_trees(tmp_path / "trees.png", {"parts": parts}, np.zeros((10, 10)))
    assert ndimage.label(coloured(tmp_path / "trees.png"))[1] == 2


def test_an_empty_tree_gives_an_empty_picture(tmp_path):
    draw_trees(tmp_path / "trees.png", {"$\\nothing{$": Tree.empty()})
    assert not coloured(tmp_path / "trees.png").any()


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_the_suffix_chooses_the_format(tmp_path, name, start):
    draw_trees(tmp_path / name, {"corner": CORNER})
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_figure_is_replaced_only_on_request(tmp_path):
    (tmp_path / "trees.png").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        draw_trees(tmp_path / "trees.png", {"corner": CORNER})
    assert (tmp_path / "trees.png").read_text() == "mine"
