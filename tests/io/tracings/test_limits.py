import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neurolight import InputError
from neurolight.io import read_tracing
from neurolight.io.formats import read_coordinates
from neurolight.io.tracings.limits import MOST_BYTES


def swc(lines):
    rows = ["# in voxels, whose size in micrometres, x first, is: 0.5 0.5 unknown"]
    for line in lines:
        for place, (x, y) in enumerate(line):
            rows.append(f"{len(rows)} 2 {x} {y} 0 1 {len(rows) - 1 if place else -1}")
    return "\n".join(rows)


def asc(lines):
    trees = ("".join(f"({x} {y} 0 1)\n" for x, y in line) for line in lines)
    return "".join(f"((Axon) {points})" for points in trees)


def ndf(lines):
    tracings = ("".join(f"{x}\n{y}\n" for x, y in line) for line in lines)
    body = "".join(f"// Tracing\n// Segment\n{vertices}" for vertices in tracings)
    return f"// NeuronJ Data File\n{body}// End of NeuronJ Data File"


def traces(lines):
    paths = ("".join(f'<point x="{x}" y="{y}" z="0"/>' for x, y in line) for line in lines)
    body = "".join(f'<path id="{n}" frame="1">{points}</path>' for n, points in enumerate(paths))
    return f'<tracings><samplespacing x="1" y="1" z="1" units="um"/>{body}</tracings>'


WRITERS = [swc, asc, ndf, traces]
# Each line has a strip of its own, so that NeuronJ's are not joined.
LINES = st.lists(
    st.lists(st.tuples(st.integers(-99, 99), st.integers(0, 50)), min_size=2, unique=True),
    min_size=1,
    max_size=4,
).map(lambda lines: [[(x, y + 100 * n) for x, y in line] for n, line in enumerate(lines)])
JUNK = st.binary(max_size=3) | st.sampled_from(
    [b"9" * 400, b"1e308", b"nan", b"-", b'"', b",", b"\n", b"\r", b"(", b")", b"<", b"|", b"&a;"]
)


@pytest.mark.parametrize("write", WRITERS)
@given(lines=LINES)
def test_lines_come_back_from_each_format(tmp_path_factory, write, lines):
    (path := tmp_path_factory.getbasetemp() / f"lines.{write.__name__}").write_text(write(lines))
    tree = read_tracing(path)
    edges = {frozenset(map(tuple, ends)) for ends in tree.points[tree.edges][..., :0:-1].tolist()}
    assert edges == {frozenset(line[n : n + 2]) for line in lines for n in range(len(line) - 1)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("write", WRITERS)
@given(lines=LINES, damage=st.lists(st.tuples(st.integers(0, 9999), JUNK), min_size=1, max_size=3))
def test_damaged_bytes_give_a_tree_or_our_error(tmp_path_factory, write, lines, damage):
    content = bytearray(write(lines).encode())
    for place, junk in damage:
        content[place % len(content) : place % len(content) + 1] = junk
    (path := tmp_path_factory.getbasetemp() / f"damaged.{write.__name__}").write_bytes(content)
    try:
        read_coordinates(path)
        is_sound = np.isfinite(read_tracing(path).length)
    except InputError as error:
        is_sound = re.fullmatch(f"{re.escape(str(path))}.*", str(error))
    assert is_sound


PAST = {
    "lines.swc": (lambda: "\n" * 3_000_001, "limit of 3,000,000 lines"),
    "wide.swc": (lambda: '"1",' * 10_000, "limit of 10,000 characters"),
    "far.swc": (lambda: swc([[(0, 0), (1e200, 0)]]), "is not a node"),
    "blanks.traces": (lambda: "<tracings>" + " " * 2**22, "bytes without an element"),
    "elements.traces": (lambda: "<tracings>" + "<a/>" * 3_000_000, "limit of 3,000,000 elements"),
    "entity.traces": (lambda: '<!DOCTYPE a [<!ENTITY b "c">]><tracings/>', "declares an entity"),
    "heap.asc": (lambda: '("Soma" (0 3 0 1) (0 -3 0 1))' * 2000, "limit of 1,000,000 pairs"),
    "deep.asc": (lambda: "(" * 1_000_001, "limit of 1,000,000 opening brackets"),
    "heap.ndf": (lambda: ndf([[(1, 1), (4, 4)]] * 5000), "limit of 1,000,000 pairs"),
    "digits.ndf": (lambda: ndf([[(1, 1), (4, "9" * 400)]]), "no pixel's coordinate"),
}


@pytest.mark.parametrize("name", PAST)
def test_a_file_past_a_limit_is_refused(tmp_path, name):
    text, message = PAST[name]
    content = text().encode()
    (tmp_path / name).write_bytes(gzip.compress(content, 1) if "traces" in name else content)
    with pytest.raises(InputError, match=message):
        read_tracing(tmp_path / name)


def test_a_file_of_too_many_bytes_is_refused_unread(tmp_path):
    with (tmp_path / "a.swc").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 268,435,456 bytes"):
        read_tracing(tmp_path / "a.swc")


def test_20000_cell_bodies_each_get_their_own_neurite(tmp_path):
    cell = '("Soma" ({0} 3 0 1) ({0} -3 0 1)) ((Axon) ({0} 4 0 1))'
    (tmp_path / "a.asc").write_text("".join(cell.format(8 * n) for n in range(20_000)))
    tree = read_tracing(tmp_path / "a.asc")
    assert (len(tree.roots), tree.length) == (20_000, 4 * 20_000)
