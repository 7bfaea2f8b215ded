from contextlib import suppress
from unittest.mock import patch

import morphio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from neurolight.errors import InputError
from neurolight.io import is_tracing, read_tracing, read_tracing_spacing, write_swc
from neurolight.io.tracings import swc
from neurolight.morphology import Tree

FORK = "1 1 10.5 20 3 2.5 -1\n2 3 11 21 4 1 1\n3 3 12 22 5 0.5 2\n4 2 13 -23 6 0.5 2\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swc")

    def read(text, name="a.swc", encoding="utf-8"):
        (folder / name).write_bytes(text.encode(encoding))
        return read_tracing(folder / name)

    return read


def assert_is_the_fork(tree):
    assert tree.points.tolist() == [[3, 20, 10.5], [4, 21, 11], [5, 22, 12], [6, -23, 13]]
    assert tree.parents.tolist() == [-1, 0, 1, 1]
    assert tree.radii.tolist() == [2.5, 1, 0.5, 0.5]
    assert tree.types.tolist() == [1, 3, 3, 2]


def links(tree):
    return {tuple(map(tuple, tree.points[edge])) for edge in tree.edges}


SPELLINGS = {
    "clean": FORK,
    "tabs": FORK.replace(" ", "\t"),
    "commas": FORK.replace(" ", ","),
    "commas and spaces": FORK.replace(" ", ", "),
    "padded commas": FORK.replace(" ", " , "),
    "decimal commas": FORK.replace(".", ","),
    "semicolons and decimal commas": FORK.replace(".", ",").replace(" ", ";"),
    "padding and blank lines": "\n" + FORK.replace(" ", "   ").replace("\n", " \r\n\r\n "),
    "comments": "# header\n" + FORK.replace("\n", " # a, b\n"),
    "bare header": "n ,type ,x ,y ,z ,radius ,parent\n" + FORK.replace(" ", ","),
    "extra columns": FORK.replace("\n", " 7 0 axon 1.5\n"),
    "no last line end": FORK.strip(),
    "root is its own parent": FORK.replace("2.5 -1", "2.5 1"),
    "root's parent is 0": FORK.replace("2.5 -1", "2.5 0"),
    "ids from 0": "0 1 10.5 20 3 2.5 -1\n1 3 11 21 4 1 0\n2 3 12 22 5 .5 1\n3 2 13 -23 6 .5 1",
    "all floats": "\n".join(
        " ".join(f"{float(field):.6e}" for field in line.split()) for line in FORK.splitlines()
    ),
    "ids beyond a float's precision": (
        f"{2**60} 1 10.5 20 3 2.5 -1\n{2**60 + 1} 3 11 21 4 1 {2**60}\n"
        f"7 3 12 22 5 .5 {2**60 + 1}\n5 2 13 -23 6 .5 {2**60 + 1}"
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_xyz_in_the_file_becomes_zyx_in_every_spelling(read, spelling):
    assert_is_the_fork(read(SPELLINGS[spelling]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "mac-roman"])
def test_the_encoding_does_not_matter(read, encoding):
    assert_is_the_fork(read("# in µm, by Zoë\n" + FORK, encoding=encoding))


@pytest.mark.parametrize("name", ["a.SWC", "a.swc.txt", "a.ano.eswc"])
def test_a_tracing_is_known_by_its_name(read, name):
    assert is_tracing(name)
    assert not is_tracing(name + ".tif")
    assert_is_the_fork(read(FORK, name))


@given(st.permutations(FORK.splitlines()))
def test_the_order_of_the_lines_does_not_change_the_links(read, lines):
    assert links(read("\n".join(lines))) == links(read(FORK))


def test_several_roots_are_kept(read):
    assert read(FORK + "9 3 0 0 0 1 8\n8 3 1 1 1 1 -1").parents.tolist() == [-1, 0, 1, 1, -1, 4]


def test_a_node_whose_parent_was_cut_away_starts_a_tree_with_a_warning(read, caplog):
    assert read(FORK + "5 3 0 0 0 1 99\n6 3 1 0 0 1 5").parents.tolist() == [-1, 0, 1, 1, -1, 4]
    assert "line 5: the parent 99 of node 5" in caplog.text


@pytest.mark.parametrize("radius", ["-1", "NA", "nan"])
def test_a_radius_that_is_not_known_is_zero(read, radius):
    assert read(f"1 3 0 0 0 {radius} -1").radii.tolist() == [0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("2 3 0 0 0 1 1", "line 6: the id 2 is already used on line 3"),
        ("5 3 0 0 0 1 6\n6 3 0 0 0 1 7\n7 3 0 0 0 1 6", "line 7: node 6 is its own ancestor"),
        ("5 3 0 0", "line 6: '5 3 0 0' is not a node"),
        ("5 3 0 nan 0 1 1", "line 6: .* is not a node"),
        ("5.5 3 0 0 0 1 1", "line 6: .* is not a node"),
        ("5 3 1,234.5 0 0 1 1", "line 6: .* is not a node"),
        ('5,3,"1,234.5",0,0,1,1', "line 6: .* is not a node"),
        ("5,3,1,,0,1,1,1", "line 6: .* is not a node"),
        ("5;3;1;;0;1;1;1", "line 6: .* is not a node"),
    ],
)
def test_a_fault_is_reported_with_its_line(read, lines, message):
    with pytest.raises(InputError, match=rf"a\.swc, {message}"):
        read("# header\n" + FORK + lines)


def test_a_header_with_the_columns_in_another_order_is_refused(read):
    with pytest.raises(InputError, match="line 1"):
        read("id type z y x radius parent\n" + FORK)


def test_a_file_without_even_a_comment_is_a_failed_export(read):
    with pytest.raises(InputError, match="is empty"):
        read("")


@given(st.integers(0, len(FORK)), st.text("0123456789 ,;.-e#\n\0x", max_size=4))
def test_damaged_text_gives_a_sound_tree_or_our_error(read, position, junk):
    with suppress(InputError):
        assert np.isfinite(read(FORK[:position] + junk + FORK[position + 1 :]).points).all()


@given(st.integers(0, len(FORK)), st.text("0123456789 \t.+-e#\n", max_size=4))
def test_the_fast_path_changes_no_tree_and_no_error(read, position, junk):
    def outcome():
        try:
            tree = read(FORK[:position] + junk + FORK[position + 1 :])
        except InputError as error:
            return str(error)
        return [part.tobytes() for part in vars(tree).values()]

    with patch.object(swc, "_plain_table", return_value=None):
        slow = outcome()
    assert outcome() == slow


def test_a_long_chain_may_be_listed_from_its_tip(read):
    count = 50_000
    tree = read("".join(f"{n} 3 {n} 0 0 1 {n - 1 or -1}\n" for n in range(count, 0, -1)))
    assert_array_equal(tree.points[:, 2], np.arange(1, count + 1))
    assert_array_equal(tree.parents, np.arange(count) - 1)


def test_written_ids_start_at_1_with_parents_first_and_single_spaces(read, tmp_path):
    write_swc(tmp_path / "b.swc", read(SPELLINGS["ids beyond a float's precision"]))
    assert (tmp_path / "b.swc").read_bytes() == b"# id type x y z radius parent\n" + FORK.encode()


@given(st.integers(0, 40), st.integers(0, 2**32))
def test_any_forest_round_trips_even_the_empty_one(tmp_path_factory, count, seed):
    rng = np.random.default_rng(seed)
    parents = [rng.integers(-1, index) for index in range(count)]
    tree = Tree.from_nodes(
        rng.normal(0, 1e4, (count, 3)), parents, rng.random(count), rng.integers(0, 8, count)
    )
    path = tmp_path_factory.getbasetemp() / "forest.swc"
    write_swc(path, tree, overwrite=True)
    back = read_tracing(path)
    assert_allclose(nodes_and_links(back), nodes_and_links(tree), rtol=0, atol=1e-6)
    for node, parent in back.edges:
        assert parent == node - 1 or back.degrees[node - 1] == 1, "a section is interrupted"


def nodes_and_links(tree):
    """Each node's columns and its neighbours' summed ranks, whatever the order and the roots."""
    order = np.argsort(tree.points[:, 0])
    beside = np.bincount(
        tree.edges.ravel(), 1 + np.argsort(order)[tree.edges[:, ::-1]].ravel(), len(tree)
    )
    return np.column_stack([tree.points, tree.radii, tree.types, beside])[order]


@pytest.mark.parametrize(
    ("parents", "types", "lines"),
    [
        pytest.param([-1, 0, 1, 1, 2, 3], 0, [0, 1, 2, 4, 3, 5], id="no soma"),
        pytest.param([-1, 0, 0, 1, 2], [1, 3, 2, 3, 2], [0, 1, 3, 2, 4], id="one soma node"),
        pytest.param([-1, 0, 0, 0, 1], [1, 3, 1, 1, 3], [0, 2, 3, 1, 4], id="three soma nodes"),
        pytest.param([-1, 0, 0, 2, 2], [1, 3, 1, 3, 1], [0, 2, 4, 3, 1], id="a chain as soma"),
        pytest.param([-1, -1, 0, 1], [3, 1, 3, 3], [1, 3, 0, 2], id="the soma's tree first"),
        pytest.param([-1, 0, 1, 2, 3], [3, 3, 1, 2, 2], [2, 1, 0, 3, 4], id="from a tip"),
        pytest.param([-1, 0, 1, 1, 0, 4], [1, *[3] * 5], [0, 4, 5, 1, 2, 3], id="a fork as stem"),
    ],
)
def test_nodes_are_written_in_the_order_that_neuron_needs(tmp_path, parents, types, lines):
    points = [(0, x) for x in range(len(parents))]
    write_swc(tmp_path / "a.swc", Tree.from_nodes(points, parents, 1, types))
    assert np.loadtxt(tmp_path / "a.swc")[:, 2].tolist() == lines


@pytest.mark.parametrize("types", [0, [1, 3, 3, 3, 3]])
def test_morphio_reads_what_we_write(tmp_path, types):
    points = [[0, 0, 0], [1, 2, 3], [2, 4, 6], [3, 5, 9], [3, 8, 7]]
    write_swc(tmp_path / "a.swc", Tree.from_nodes(points, [-1, 0, 1, 2, 2], 0.5, types))
    (stem,) = morphio.Morphology(tmp_path / "a.swc").root_sections
    branches = [child.points.tolist() for child in stem.children]
    assert branches == [[[6, 4, 2], [9, 5, 3]], [[6, 4, 2], [7, 8, 3]]]
    assert set(stem.diameters) == {1}


def test_an_existing_file_is_kept_unless_asked(tmp_path):
    write_swc(tmp_path / "a.swc", Tree.empty())
    with pytest.raises(InputError, match="already exists"):
        write_swc(tmp_path / "a.swc", Tree.empty())


def test_other_tools_files_have_the_nodes_and_length_that_numpy_finds(real_data):
    paths = sorted((real_data / "formats").glob("*swc"))
    assert paths
    for path in paths:
        rows = {row[0]: row for row in np.loadtxt(path, usecols=range(7), encoding="latin-1")}
        length = sum(np.linalg.norm(r[2:5] - rows.get(r[6], r)[2:5]) for r in rows.values())
        tree = read_tracing(path)
        assert (len(tree), tree.length) == (len(rows), pytest.approx(length)), path.name


@pytest.mark.parametrize(
    ("sizes", "stated"), [((None, 0.5, 0.25), "0.25 0.5 unknown"), ((None, None, None), None)]
)
def test_a_size_that_is_not_known_is_not_stated(tmp_path, sizes, stated):
    path = tmp_path / "tree.swc"
    write_swc(path, Tree.from_nodes([(0, 0, 0), (3, 0, 4)], [-1, 0]), spacing=sizes)
    assert path.read_text().split("\n")[0].partition("is: ")[2] == (stated or "")
    assert read_tracing_spacing(path) is None
    assert read_tracing(path).length == 5
