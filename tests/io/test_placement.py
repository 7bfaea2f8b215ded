import json

import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from neurolight.cli import main
from neurolight.io import Image, read_image, write_image
from neurolight.io.geometry import WorldPlacement
from neurolight.io.images.tiff import writing as tiff_writing

STACK = np.random.default_rng(0).integers(0, 10, (5, 16, 17), dtype=np.uint8)
STACK[2, 8] = 200  # a neurite, or `enhance` would write nothing
TURNED = np.array([[0, -0.5, 0, 10], [0.25, 0, 0, -20], [0, 0, 2, 30], [0, 0, 0, 1]])


def copied(source, name, **options):
    write_image(target := source.with_name(name), read_image(source, **options))
    return target


def save_nifti(path, affine, unit):
    nifti = nibabel.Nifti1Image(STACK.T, affine)
    nifti.set_qform(affine, "scanner")
    nifti.header.set_xyzt_units(unit)
    nibabel.save(nifti, path)
    return path


@pytest.mark.parametrize("unit", ["micron", "mm", "unknown"])
@pytest.mark.parametrize("through", [".nii.gz", ".h5", ".zarr", ".nrrd"])
def test_a_niftis_affine_and_unit_are_kept(tmp_path, unit, through):
    source = save_nifti(tmp_path / "a.nii", TURNED, unit)
    written = nibabel.load(copied(copied(source, f"b{through}"), "c.nii"))
    assert_allclose(written.affine, TURNED)
    assert_array_equal(written.dataobj, STACK.T)
    assert written.header.get_xyzt_units()[0] == unit
    if through == ".nii.gz":
        assert (written.header["qform_code"], written.header["sform_code"]) == (1, 2)


def test_a_given_spacing_changes_the_sizes_but_not_the_origin_or_the_directions(tmp_path):
    source = save_nifti(tmp_path / "a.nii", TURNED, "micron")
    written = nibabel.load(copied(source, "b.nii", spacing=(4, 1, 0.5)))
    assert_allclose(written.affine, TURNED * [2, 2, 2, 1])


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".h5", ".zarr", ".nii", ".nrrd"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_an_origin_survives_every_format(tmp_path, suffix, ndim):
    origin, spacing = (30, -20, 10.5)[-ndim:], (2, 0.5, 0.25)[-ndim:]
    placement = WorldPlacement.at(origin, spacing, "um")
    voxels = STACK if ndim == 3 else STACK[0]
    write_image(path := tmp_path / f"a{suffix}", Image(voxels, spacing, placement=placement))
    found = read_image(path).placement
    assert found.origin(spacing, ndim) == pytest.approx(origin)
    assert_allclose(found.voxels_in(placement), np.eye(4), atol=1e-6)


def test_imagej_gets_its_origin_in_pixels(tmp_path):
    placement = WorldPlacement.at((30, -20, 10), (2, 0.5, 0.25), "um")
    write_image(tmp_path / "a.tif", Image(STACK, (2, 0.5, 0.25), placement=placement))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert [tiff.imagej_metadata[f"{axis}origin"] for axis in "zyx"] == [-15, 40, -40]


@pytest.mark.parametrize("unit", [{"unit": "nanometer"}, {}])
@pytest.mark.parametrize("command", ["convert", "enhance"])
def test_a_zarr_output_repeats_its_inputs_scale_translation_and_unit(tmp_path, unit, command):
    def steps(scale, shift):
        return [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]

    axes = [{"name": name, "type": "space", **unit} for name in "zyx"]
    level = {"path": "0", "coordinateTransformations": steps([1000, 500, 500], [1, 2, 3])}
    multiscale = {"axes": axes, "datasets": [level]}
    multiscale["coordinateTransformations"] = steps([2, 1, 1], [100, 0, 0])
    group = zarr.create_group(tmp_path / "a.zarr", attributes={"multiscales": [multiscale]})
    group.create_array("0", data=STACK)
    out = ["--out"] * (command == "enhance")
    assert main([command, str(tmp_path / "a.zarr"), *out, str(tmp_path / "b.zarr")]) == 0
    (written,) = json.loads((tmp_path / "b.zarr/.zattrs").read_text())["multiscales"]
    assert written["axes"] == axes
    assert written["datasets"][0]["coordinateTransformations"] == steps(
        [2000, 500, 500], [102, 2, 3]
    )


def test_a_flipped_grid_is_found_by_comparing_placements():
    flipped = TURNED @ [[-1, 0, 0, 16], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    one = WorldPlacement.of(TURNED, "um", oriented=True)
    other = WorldPlacement.of(np.diag([1e-3, 1e-3, 1e-3, 1]) @ flipped, "mm", oriented=True)
    assert_allclose(other.voxels_in(one) @ [1, 2, 3, 1], [1, 2, 13, 1])


@pytest.mark.parametrize("dtype", ["i2", "i4", "u4"])
def test_imagej_finds_the_calibration_of_any_type(tmp_path, dtype):
    write_image(tmp_path / "a.tif", Image(STACK.astype(dtype), (2, 0.5, 0.25)))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert (tiff.imagej_metadata["slices"], tiff.imagej_metadata["spacing"]) == (5, 2)
        assert tiff.asarray().dtype == dtype


def test_over_4_gb_the_planes_follow_one_page_as_imagej_writes_them(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_writing, "_CLASSIC_TIFF_BYTES", STACK.nbytes)
    write_image(path := tmp_path / "a.tif", Image(STACK.astype(">u2"), (2, 0.5, 0.25)))
    with tifffile.TiffFile(path) as tiff:
        assert (tiff.is_bigtiff, len(tiff.pages), tiff.imagej_metadata["images"]) == (False, 1, 5)
    image = read_image(path)
    assert_array_equal(image.voxels, STACK)
    assert image.spacing == (2, 0.5, 0.25)


def test_a_result_keeps_its_inputs_header_where_convert_corrects_it(tmp_path):
    source, spacing = save_nifti(tmp_path / "a.nii", TURNED, "mm"), ["--spacing", "2", ".5", ".25"]
    assert main(["enhance", str(source), "--out", str(tmp_path / "b.nii"), *spacing]) == 0
    assert main(["convert", str(source), str(tmp_path / "c.nii"), *spacing]) == 0
    for name, unit in ("b.nii", "mm"), ("c.nii", "micron"):
        written = nibabel.load(tmp_path / name)
        assert_allclose(written.affine, TURNED)
        assert written.header.get_xyzt_units()[0] == unit
