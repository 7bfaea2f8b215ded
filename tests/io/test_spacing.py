import nibabel
import numpy as np
import pytest
import tifffile

from neurolight.cli import main
from neurolight.errors import InputError
from neurolight.io import Image, open_image, read_image, read_tracing_in_voxels, write_image
from neurolight.io.description import describe
from neurolight.io.geometry import spacing_warning
from neurolight.io.images.writing import write_result
from neurolight.io.tracings import swc
from neurolight.io.tracings.coordinates import MICROMETRE, Coordinates
from neurolight.morphology import Tree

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


SUFFIXES = [".tif", ".ome.tif", ".h5", ".zarr", ".nii", ".nrrd"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("sizes", [(None, 0.5, 0.25), (2, None, None), (1, 1, 1), (None, 0.25)])
def test_an_unknown_size_stays_unknown_from_any_format_into_any_other(tmp_path, suffix, sizes):
    write_image(tmp_path / "bare.h5", Image(STACK if len(sizes) == 3 else STACK[0]))
    write_image(source := tmp_path / f"a{suffix}", read_image(tmp_path / "bare.h5", spacing=sizes))
    assert describe(source)["spacing"] == list(sizes)
    with open_image(source) as image:
        for other in SUFFIXES:
            write_image(tmp_path / f"copy{other}", image)
            write_result(tmp_path / f"result{other}", image.voxels[...], image)
            for name in "copy", "result":
                assert read_image(tmp_path / f"{name}{other}").known_sizes == sizes


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_convert_writes_no_z_step_for_slices_until_it_is_given(tmp_path, suffix):
    (folder := tmp_path / "slices").mkdir()
    options = {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "um"}}
    for z, plane in enumerate(STACK):
        tifffile.imwrite(folder / f"{z}.tif", plane, **options)
    bare, full = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    assert main(["convert", str(folder), str(bare)]) == 0
    assert read_image(bare).known_sizes == (None, 0.5, 0.5)
    assert main(["convert", str(bare), str(full), "--spacing", "1", ".5", ".5"]) == 0
    assert read_image(full).known_sizes == (1, 0.5, 0.5)


def test_a_step_that_imagej_leaves_out_is_unknown(tmp_path):
    metadata = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(2, 2), metadata=metadata)
    assert read_image(tmp_path / "a.tif").known_sizes == (None, 0.5, 0.5)


def test_axes_that_trade_their_names_keep_their_sizes(tmp_path):
    nifti = nibabel.Nifti1Image(STACK, np.diag([2, 0.5, 0.25, 1]))  # saved without transposing
    nifti.header.set_xyzt_units("micron")
    nibabel.save(nifti, tmp_path / "a.nii")
    image = read_image(tmp_path / "a.nii", axes="ZYX")
    assert (image.voxels.shape, image.spacing) == (STACK.shape, (2, 0.5, 0.25))


def test_lengths_do_not_become_voxels_whose_z_step_is_unknown(tmp_path):
    tree = Tree.from_nodes(np.array([[0.0, 0, 0], [4, 1, 1]]), np.array([-1, 0]))
    swc.write(tmp_path / "a.swc", tree, Coordinates(MICROMETRE), overwrite=False)
    in_voxels = read_tracing_in_voxels(tmp_path / "a.swc", Image(STACK, (2, 0.5, 0.5)))
    assert in_voxels.points[1].tolist() == [2, 2, 2]
    with pytest.raises(InputError, match="no size along an axis"):
        read_tracing_in_voxels(tmp_path / "a.swc", Image(STACK, (1, 0.5, 0.5), assumed_axes="Z"))
