from contextlib import suppress

import morphio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neurolight import InputError
from neurolight.io import read_tracing, read_tracing_spacing

CELL = """;\tV3 text file written for MicroBrightField products.
(ImageCoords)
(Sections S1 "cell (1); left" 0 100 0)
("Pia" (Color RGB (255, 0, 0)) (Closed)
  (-90 90 0 1) (90 90 0 1) (90 95 0 1))
("CellBody" (Color Red) (CellBody)
  (4 0 0 0.2) (0 4 0 0.2) (-4 0 0 0.2) (0 -4 0 0.2)
)  ;  End of contour
(Dot (Color Blue) (Name "Marker 1") (50 50 0 1))
( (Color Yellow) (Dendrite)
  (4 0 0 2 S1)  ; Root (with a bracket
  (14 0 0 2 S1)
  <(14 2 0 0.5)>  ; Spine
  (24 0 0 2 S1)
  (
    (24 10 0 1)
    (Cross (Color Red) (Name "Marker 3") (70 70 0 1))
    (24 20 0 1)
    (
      (24 20 5 1) Normal
    |
      (24 20 0 1) (30 28 0 1) Incomplete
    )
  |
    (24 -7 0 1) High
  )  ;  End of split
)
( (Axon) (0 -4 0 1) (0 -34 0 1) Normal)
( (Apical) (0 80 0 3) (0 89 0 3) Normal)
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("asc") / "a.ASC"

    def read(text):
        path.write_text(text)
        return read_tracing(path)

    read.path = path
    return read


def segments(tree):
    edges = tree.edges[tree.types[tree.edges[:, 1]] != 1]
    return {
        (*tree.points[[p, c], ::-1].ravel(), 2 * tree.radii[c], tree.types[c]) for c, p in edges
    }


def morphios_segments(path):
    return {
        (*section.points[n - 1], *section.points[n], section.diameters[n], int(section.type))
        for section in morphio.Morphology(path).iter()
        for n in range(1, len(section.points))
    }


def test_the_segments_are_those_that_morphio_reads(read):
    assert segments(read(CELL)) == morphios_segments(read.path)
    assert read_tracing_spacing(read.path) == (1, 1, 1)


def test_a_real_file_has_morphios_segments(real_data):
    path = real_data / "formats/simple.asc"
    assert segments(read_tracing(path)) == morphios_segments(path)


def test_the_cell_body_is_one_node_and_a_far_tree_stays_loose(read):
    tree = read(CELL)
    assert (tree.points[0].tolist(), tree.radii[0], tree.types[0]) == ([0, 0, 0], 4, 1)
    assert (tree.degrees[0], tree.types[tree.roots].tolist()) == (2, [1, 4])


def test_sections_of_one_cell_body_are_one_node_and_another_cell_is_its_own(read):
    ring = '("Soma" ({0} 3 {1} 1) ({0} -3 {1} 1))'
    tree = read(ring.format(0, 0) + ring.format(0, 2) + ring.format(40, 0))
    assert tree.points.tolist() == [[1, 0, 0], [0, 0, 40]]


def test_what_is_left_out_is_counted(cli, read):
    read(CELL)
    assert "leaves out 1 contour, 2 markers, 1 spine" in cli("info", read.path).err


def test_an_axon_may_branch_more_often_than_python_recurses(read):
    forks = "".join(f"({n} 0 0 1) (({n} 1 0 1) |" for n in range(3000))
    assert read(f"((Axon) {forks} (3000 0 0 1) {')' * 3001}").length == 6000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("((Axon)\n(0 0 0 1)\n", "line 1: this bracket is never closed"),
        ("((Axon)\n(0 0 0 1)))", "line 2: .* closes nothing"),
        ("((Axon)\n(0,5 0,5 0 1))", "line 2: .* is not a point"),
        ("ncols 4\nnrows 6", "line 1: 'ncols' stands outside brackets"),
        ("", "is empty"),
    ],
)
def test_a_fault_is_reported_with_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@given(st.integers(0, len(CELL)), st.text('()<>|";09 .-e\n', max_size=3))
def test_damaged_text_gives_a_sound_tree_or_our_error(read, position, junk):
    with suppress(InputError):
        assert np.isfinite(read(CELL[:position] + junk + CELL[position + 1 :]).points).all()
