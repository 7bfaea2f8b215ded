import csv
import gzip
import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neurolight import InputError
from neurolight.data import Entry
from neurolight.io import read_tracing, read_tracing_spacing, write_swc

XML = b"""<?xml version="1.0" encoding="UTF-8"?><tracings>
<samplespacing x="0.5" y="0.5" z="2" units="microns"/>
<path id="7" swctype="3" startson="0" startx="5" starty="1" startz="2">
  <point x="10" y="4" z="1"/><point x="10" y="12" z="1"/></path>
<path id="0" swctype="2" usefitted="true" fitted="1"><point x="0" y="0" z="0"/></path>
<path id="1" fittedversionof="0"><point xd="0" yd="1" zd="2" r="0.75"/>
  <point xd="5" yd="1" zd="2" r="0.75"/><point xd="9" yd="1" zd="2" r="0.5"/></path>
<fill id="0"><node id="0" x="1" y="1" z="1"/></fill></tracings>"""


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_fitted_path_counts_once_and_a_branch_joins_it(tmp_path, pack):
    (tmp_path / "a.traces").write_bytes(pack(XML))
    tree = read_tracing(tmp_path / "a.traces")
    assert (len(tree), tree.length, tree.points[0].tolist()) == (5, 9 + 1 + 4, [2, 1, 0])
    assert tree.points[tree.degrees == 3].tolist() == [[2, 1, 5]]
    assert (tree.radii[0], sorted(tree.types)) == (0.75, [2, 2, 2, 3, 3])
    assert read_tracing_spacing(tmp_path / "a.traces") == (1, 1, 1)


@pytest.mark.parametrize("units", ["voxel", "um"])
def test_as_a_label_it_is_put_in_voxels_by_its_own_spacing(tmp_path, units):
    (tmp_path / "a.traces").write_bytes(XML)
    entry = Entry("a", tmp_path, "train", tmp_path / "a.traces", label_units=units)
    assert entry.read_tracing((3, 20, 20), (1, 1, 1)).points.max(axis=0).tolist() == [1, 12, 18]


def test_it_is_scored_in_voxels_and_measured_in_micrometres_once(cli, tmp_path):
    (path := tmp_path / "a.traces").write_bytes(XML)
    write_swc(tmp_path / "a.swc", read_tracing(path).scaled((0.5, 2, 2)))
    assert json.loads(cli("score", path, tmp_path / "a.swc", "--json").out)["esa"] < 1e-6
    for options in (), ("--spacing", 2, 0.5, 0.5), ("--units", "um"):
        assert '"um",14.0,' in cli("measure", path, *options).out


NDF = b"// NeuronJ Data File\n1\n// Tracing N1\n1\n// Segment 1\n3\n4\n5\n6\n// End of NeuronJ Data"


@pytest.mark.parametrize(
    ("name", "sound"),
    [("a.traces", XML), ("b.traces", gzip.compress(XML, mtime=0)), ("a.ndf", NDF)],
)
@given(
    damage=st.lists(st.tuples(st.integers(0, 999), st.sampled_from(b'09-.e"<\n\0\xff')), max_size=3)
)
def test_damaged_bytes_give_a_tree_or_our_own_error(tmp_path_factory, name, sound, damage):
    path, content = tmp_path_factory.getbasetemp() / name, bytearray(sound)
    for place, value in damage:
        content[place % len(content)] = value
    path.write_bytes(content)
    try:
        is_sound = np.isfinite(read_tracing(path).points).all()
    except InputError as error:
        is_sound = str(error).startswith(str(path))
    assert is_sound


@pytest.mark.parametrize("name", ["SinglePath", "701"])
def test_real_files_are_as_long_as_snt_says(real_data, name):
    path = real_data / "formats" / f"{name}.traces"
    content = path.read_bytes()
    text = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    stated = sum(map(float, re.findall(rb'reallength="(.+?)"', text)))
    assert read_tracing(path).length == pytest.approx(stated, rel=0.02)


def test_a_real_fitted_file_has_the_length_of_its_fitted_paths(real_data):
    tree = read_tracing(real_data / "formats/fitted.traces")
    assert (len(tree.roots), tree.length) == (1, pytest.approx(72.70 + 28.18, rel=0.02))


def test_each_time_point_is_measured_by_itself_and_none_is_scored(cli, tmp_path):
    line = (
        '<path id="{0}" frame="{0}"><point x="0" y="0" z="0"/><point x="{0}" y="0" z="0"/></path>'
    )
    (path := tmp_path / "a.traces").write_text(
        f"<tracings>{line.format(8)}{line.format(5)}</tracings>"
    )
    rows = csv.DictReader(cli("measure", path).out.splitlines())
    assert [(row["frame"], row["length"]) for row in rows] == [("5", "5.0"), ("8", "8.0")]
    assert "several time points" in cli("score", path, path).err
    with pytest.raises(InputError, match="several time points"):
        Entry("a", tmp_path, "train", path).read_tracing((3, 20, 20), (1, 1, 1))


def test_a_branch_joins_a_long_path_at_its_nearest_point(tmp_path):
    trunk = "".join(f'<point x="{x}" y="0" z="0"/>' for x in range(1200, 0, -1))
    branch = '<path id="1" startson="0"><point x="700" y="3" z="0"/></path>'
    (tmp_path / "a.traces").write_text(f'<tracings><path id="0">{trunk}</path>{branch}</tracings>')
    assert read_tracing(tmp_path / "a.traces").length == 1199 + 3
