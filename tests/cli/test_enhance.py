import numpy as np
import pytest

from neurolight.cli import main
from neurolight.data import make_phantom
from neurolight.filters import HessianFilter
from neurolight.io import Image, read_image, read_mask, write_image


@pytest.fixture
def phantom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    phantom = make_phantom((16, 48, 48), seed=0, difficulty=0.2)
    write_image(tmp_path / "in.tif", Image(phantom.image, phantom.spacing))
    return phantom


def test_the_response_and_the_mask_are_written_with_the_files_spacing(cli, phantom, tmp_path):
    assert cli("enhance", "in.tif", "--out", "out.tif", "--mask", "mask.h5").status == 0
    written, mask = read_image(tmp_path / "out.tif"), read_mask(tmp_path / "mask.h5")
    assert written.spacing == pytest.approx(phantom.spacing)
    assert mask.any()
    given = phantom.image, phantom.spacing
    np.testing.assert_array_equal(written.voxels, HessianFilter().enhance(*given))
    np.testing.assert_array_equal(mask, HessianFilter().segment(*given))


def test_the_scale_and_the_spacing_can_be_given(cli, phantom, tmp_path):
    cli("enhance", "in.tif", "--out", "out.tif", "--scale", 2, "--spacing", 3, 1, 1)
    expected = HessianFilter(scale=2).enhance(phantom.image, (3, 1, 1))
    np.testing.assert_array_equal(read_image(tmp_path / "out.tif").voxels, expected)


@pytest.mark.parametrize("name", ["out.tif", "out.h5"])
def test_finding_nothing_is_an_error_and_leaves_no_file(cli, tmp_path, name):
    write_image(tmp_path / "blank.tif", Image(np.zeros((32, 32), np.uint8), None))
    outcome = cli("enhance", tmp_path / "blank.tif", "--out", tmp_path / name)
    assert (outcome.status, "no neurite" in outcome.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["blank.tif"]


@pytest.mark.parametrize("name", ["out.tif", "out.h5"])
def test_dark_neurites_are_enhanced_unasked(cli, phantom, tmp_path, name):
    write_image("dark.tif", Image(4095 - phantom.image, phantom.spacing))
    assert "dark neurites" in cli("enhance", "dark.tif", "--out", name).err
    expected = HessianFilter().enhance(phantom.image - phantom.image.min(), phantom.spacing)
    np.testing.assert_allclose(read_image(name).voxels, expected, atol=1e-6)


def test_what_does_not_fit_in_memory_is_refused(cli, phantom, monkeypatch):
    write_image("large.tif", Image(np.tile(phantom.image, (1, 3, 3))))
    monkeypatch.setattr(
        "neurolight.io.images.limits.free_bytes", lambda: 12 * 9 * phantom.image.size
    )
    outcome = cli("enhance", "large.tif", "--out", "out.tif")
    assert (outcome.status, "GB of memory" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--mask", "mask.xyz"], "mask.xyz"),
        (["--mask", "old.tif"], "--overwrite"),
        (["--mask", "out.tif"], "both --out and --mask"),
        (["--mask", "in.tif", "--overwrite"], "both the image and --mask"),
        (["--scale", "0"], "scale"),
        (["--spacing", "1", "1"], "3 positive numbers"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(cli, phantom, tmp_path, words, cause):
    (tmp_path / "old.tif").touch()
    outcome = cli("enhance", "in.tif", "--out", "out.tif", *words)
    assert outcome.status == 2
    assert cause in outcome.err
    assert not (tmp_path / "out.tif").exists()


@pytest.mark.parametrize("suffix", [".tif", ".h5", ".zarr"])
def test_an_unknown_z_step_stays_unknown(tmp_path, suffix):
    voxels = make_phantom((8, 32, 32), seed=0, difficulty=0).image
    write_image(tmp_path / "a.tif", Image(voxels, (1, 0.5, 0.5), assumed_axes="Z"))
    assert main(["enhance", str(tmp_path / "a.tif"), "--out", str(tmp_path / f"b{suffix}")]) == 0
    assert read_image(tmp_path / f"b{suffix}").known_sizes == (None, 0.5, 0.5)
