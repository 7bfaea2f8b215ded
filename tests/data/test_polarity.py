import numpy as np
import pytest

from neurolight.data import check_dataset, make_phantom, read_manifest
from neurolight.data.polarity import looks_inverted
from neurolight.io import Image, read_image, read_tracing, write_image
from neurolight.morphology import rasterise


@pytest.fixture(scope="module", params=[(12, 96, 96), (160, 160)], ids=["3D", "2D"])
def phantom(request):
    return make_phantom(request.param, seed=1, difficulty=0.1)


def test_dark_neurites_look_inverted_and_bright_ones_do_not(phantom):
    mask = rasterise(phantom.tree, phantom.image.shape, phantom.spacing, min_radius=1.5)
    for bright in phantom.image, mask:
        assert not looks_inverted(bright)
        assert looks_inverted(~bright)


@pytest.mark.parametrize("width", [3, 30, 200])
@pytest.mark.parametrize("value", [0, 4095])
def test_padding_does_not_look_inverted(phantom, width, value):
    margins = [(0, 0), (0, width), (width, width)][-phantom.image.ndim :]
    assert not looks_inverted(np.pad(phantom.image + 1000, margins, constant_values=value))


def test_dark_neurites_are_seen_under_a_vignette():
    y, x = np.mgrid[-32:32, -48:48]
    light = np.random.default_rng(0).normal(200, 2, y.shape) - (x**2 + y**2) / 30 + x
    assert not looks_inverted(light)
    assert not looks_inverted(light + 40 * (abs(y - x / 3) < 1.5))
    assert looks_inverted(light - 40 * (abs(y - x / 3) < 1.5))


def test_noise_and_blank_images_do_not_look_inverted():
    rng = np.random.default_rng(0)
    assert not any(looks_inverted(rng.normal(size=(64, 64))) for _ in range(20))
    assert not looks_inverted(np.minimum(rng.normal(255, 5, (8, 64, 64)), 255))
    assert not looks_inverted(np.full((40, 40), 255))


@pytest.mark.parametrize(
    ("dtype", "expected"), [("u2", [99, 90, 0]), ("f4", [99, 90, 0]), ("i1", [-2, -11, -101])]
)
def test_inverting_keeps_the_type(tmp_path, dtype, expected):
    write_image(tmp_path / "a.h5", Image(np.tile(np.array([1, 10, 100], dtype), (2, 1))))
    voxels = read_image(tmp_path / "a.h5", invert=True).voxels
    assert (voxels.dtype, voxels[0].tolist()) == (dtype, expected)


def test_trace_warns_of_a_dark_neuron_and_finds_it_with_invert(cli, tmp_path):
    voxels = np.random.default_rng(0).normal(200, 3, (64, 120))
    voxels[30:33, 10:110] -= 100
    write_image(path := tmp_path / "dark.tif", Image(voxels.astype(np.uint8)))
    warned = cli("trace", path, "--out", tmp_path / "a.swc").err
    assert "dark neurites on a light ground; if so, pass --invert" in warned
    assert "light ground" not in cli("trace", path, "--out", tmp_path / "b.swc", "--invert").err
    assert read_tracing(tmp_path / "b.swc").length == pytest.approx(99, abs=5)


def test_the_column_inverts_and_check_warns_where_it_is_wrong(tmp_path):
    bright = make_phantom((96, 96), seed=1, difficulty=0.1).image
    write_image(tmp_path / "bright.tif", Image(bright, (0.5, 0.5)))
    write_image(tmp_path / "dark.tif", Image(4095 - bright, (0.5, 0.5)))
    rows = ["a,bright.tif,", "b,bright.tif,yes", "c,dark.tif,no", "d,dark.tif,true"]
    manifest = tmp_path / "m.csv"
    manifest.write_text("id,image,invert,split\n" + "".join(f"{row},train\n" for row in rows))
    assert np.array_equal(read_manifest(manifest)[3].read_image().voxels, bright - bright.min())
    found = {finding.id: finding.message.split()[-1] for finding in check_dataset(manifest)}
    assert found == {"b": "false", "c": "true"}
