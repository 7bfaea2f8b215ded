import nibabel
import numpy as np
import pytest

from neurolight.cli import main
from neurolight.io import Image, read_image, write_image
from neurolight.io.spacing import spacing_warning

STACK = np.zeros((5, 6, 7), np.uint8)


@pytest.mark.parametrize(
    "spacing",
    [(2, 0.5, 0.5), (1, 1, 1), (0.2, 0.33, 0.33), (1, 0.31, 0.3), (None, 1, 4), (0.5, 0.25)],
)
def test_ordinary_spacing_passes(spacing):
    assert spacing_warning(spacing) is None


@pytest.mark.parametrize("spacing", [(0.5, 0.5, 2), (0.33, 0.33, 0.2), (0.3, 0.5, 2)])
def test_the_advice_for_a_swapped_spacing_is_its_reverse(spacing):
    assert f"give {' '.join(map(str, spacing[::-1]))} with" in spacing_warning(spacing)


@pytest.mark.parametrize(
    ("stated", "given", "word"),
    [
        ((2, 0.5, 0.5), "0.5 0.5 2", "z y x"),
        ((0.5, 0.5, 2), "", "z y x"),
        ((2000, 500, 500), "", "implausible"),
        (None, "0.002 0.0005 0.0005", "implausible"),
    ],
)
def test_a_command_warns_once_of_an_option_or_a_header(tmp_path, capsys, stated, given, word):
    write_image(tmp_path / "a.h5", Image(STACK, stated))
    option = ["--spacing", *given.split()] if given else []
    assert main(["convert", str(tmp_path / "a.h5"), str(tmp_path / "b.h5"), *option]) == 0
    assert capsys.readouterr().err.count(word) == 1


def test_a_niftis_default_millimetres_are_no_spacing(tmp_path, caplog):
    nifti = nibabel.Nifti1Image(STACK.T, np.diag([0.5, 0.5, 2, 1]))
    nifti.header.set_xyzt_units("mm")
    nibabel.save(nifti, path := tmp_path / "a.nii")
    assert read_image(path, spacing=(2, 0.5, 0.5)).spacing == (2, 0.5, 0.5)
    assert not caplog.text
    assert read_image(path).spacing is None
    assert "such as 2 0.5 0.5," in caplog.text
