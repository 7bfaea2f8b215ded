import unicodedata
from pathlib import Path

import pytest

from neurolight.data import Entry
from neurolight.data.manifest.outputs import find_outputs

IMAGES = {"OP_1": "a.tif", "OP_1_2": "b.tif", "größe": "c.tif", "7": "case_0000.nii.gz"}


@pytest.mark.parametrize(
    ("name", "owner"),
    [
        ("op_1.swc", "OP_1"),
        ("OP_1_3dunet.swc", "OP_1"),
        ("OP_1_2.tif_x1_y2_z3_app2.swc", "OP_1_2"),
        ("OP_1_3.swc", None),
        ("OP_10.swc", None),
        ("b.swc", "OP_1_2"),
        ("case.swc", "7"),
        (unicodedata.normalize("NFD", "Größe.swc"), "größe"),
    ],
)
def test_a_file_belongs_to_the_volume_that_it_names(tmp_path, name, owner):
    (tmp_path / name).write_text("1 0 0 0 0 1 -1")
    entries = [Entry(name, Path(image), "test") for name, image in IMAGES.items()]
    assert list(find_outputs(tmp_path, entries)[0]) == [owner] * bool(owner)
