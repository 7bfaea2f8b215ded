import numpy as np
import pytest
from scipy import ndimage

from neurolight.data import StoredVolume, check_dataset, make_phantom, read_manifest
from neurolight.data.polarity import looks_inverted
from neurolight.data.store import Store
from neurolight.io import Image, read_image, read_tracing, write_image, write_swc
from neurolight.morphology import Tree, rasterise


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


def transmitted(phantom, halo=0.0):
    """Dark neurites with bright haloes, under uneven light."""
    shape = phantom.image.shape
    lines = rasterise(phantom.tree, shape, phantom.spacing, min_radius=1).astype(float)
    core, wide = (ndimage.gaussian_filter(lines, sigma, axes=(-2, -1)) for sigma in (0.7, 3))
    light = np.linspace(150, 190, shape[-1]) - 70 * (core - halo * wide)
    return np.random.default_rng(0).normal(light, 2).astype(np.uint8)


@pytest.mark.parametrize("padding", [None, 0, 255])
def test_dark_neurites_are_seen_between_their_haloes(phantom, padding):
    dark = transmitted(phantom, halo=1.2)
    if padding is not None:
        dark = np.pad(dark, [(0, 0), (5, 150), (90, 2)][-dark.ndim :], constant_values=padding)
    assert looks_inverted(dark)
    assert not looks_inverted(255 - dark)


def test_seams_stripes_and_the_gaps_in_dense_tissue_are_no_dark_neurites():
    rng = np.random.default_rng(0)
    seamed = rng.normal(200, 5, (200, 200))
    striped = seamed * np.where(np.arange(200) % 37 < 3, 0.7, 1)
    seamed[90:94] = seamed[:90, 70:73] = seamed[90:, 120:123] = 0
    field = ndimage.gaussian_filter(rng.normal(size=(40, 96, 96)), 3)
    dense = rng.normal(40 + 100 * (abs(field) < field.std() / 4), 4)
    assert not any(map(looks_inverted, (seamed, striped, dense)))


@pytest.mark.parametrize(("width", "degrees", "order"), [(2, 4, 1), (2, 30, 0), (5, 15, 1)])
def test_the_seams_of_a_turned_mosaic_are_no_dark_neurites(width, degrees, order):
    mosaic = np.random.default_rng(0).normal(200, 5, (300, 300))
    mosaic[150 : 150 + width] = mosaic[:, 120 : 120 + width] = 0
    assert not looks_inverted(ndimage.rotate(mosaic, degrees, order=order).astype(np.uint8))
    neurite = np.random.default_rng(0).normal(200, 5, (300, 300))
    neurite[150 : 150 + width] -= 150
    assert looks_inverted(ndimage.rotate(neurite, degrees, order=order).astype(np.uint8))


def test_a_real_transmitted_light_image_is_dark(real_data):
    case = real_data.parent / "cases" / "transmitted-light"
    assert looks_inverted(read_image(case / "real.jpg", channel=1).voxels)
    assert check_dataset(case / "real.csv") == []


@pytest.mark.parametrize("options", [[], ["--threshold", 140]])
def test_trace_finds_dark_neurites_unasked_and_says_so(cli, tmp_path, options):
    voxels = np.random.default_rng(0).normal(200, 3, (64, 120))
    voxels[30:33, 10:110] -= 100
    write_image(path := tmp_path / "dark.tif", Image(voxels.astype(np.uint8)))
    said = cli("trace", path, "--out", tmp_path / "a.swc", *options).err
    assert "dark neurites on a light ground, so it is inverted; --no-invert" in said
    tree = read_tracing(tmp_path / "a.swc")
    assert tree.length == pytest.approx(99, abs=5)
    assert tree.points[:, 1] == pytest.approx(31, abs=1)
    for flag in "--invert", "--no-invert":
        assert "light ground" not in cli("trace", path, "--out", tmp_path / f"{flag}.swc", flag).err
    assert read_tracing(tmp_path / "--invert.swc").length == pytest.approx(99, abs=5)
    as_it_is = read_tracing(tmp_path / "--no-invert.swc")
    assert np.median(abs(as_it_is.points[:, 1] - 31)) > 2


def volumes(folder, *rows):
    (folder / "m.csv").write_text("id,image,label,invert,split\n" + ",train\n".join([*rows, ""]))
    entries = read_manifest(folder / "m.csv")
    return [StoredVolume(entry, Store(), number=0, min_radius=1.5) for entry in entries]


def test_an_empty_cell_decides_by_itself_and_a_filled_one_overrules(tmp_path):
    bright = make_phantom((96, 96), seed=1, difficulty=0.1).image
    bright -= bright.min()
    dark = bright.max() - bright
    write_image(tmp_path / "bright.tif", Image(bright))
    write_image(tmp_path / "dark.tif", Image(dark))
    rows = (
        "a,bright.tif,,",
        "b,dark.tif,,",
        "c,dark.tif,,true",
        "d,dark.tif,,no",
        "e,bright.tif,,yes",
    )
    read = volumes(tmp_path, *rows)
    for volume, expected in zip(read, [bright, bright, bright, dark, dark], strict=True):
        assert np.array_equal(volume.image[...], expected)
        assert np.array_equal(volume.entry.read_image().voxels, expected)
    assert [volume.decided.invert for volume in read] == [False, True, True, False, True]


@pytest.mark.parametrize("suffix", ["swc", "tif"])
def test_a_label_decides_where_an_image_has_lines_of_both_kinds(tmp_path, suffix):
    image = np.random.default_rng(0).normal(120, 3, (100, 140))
    for name, y, contrast in ("dark", 30, -60), ("bright", 70, 60):
        tree = Tree.from_nodes([(0, y, 15), (0, y, 125)], [-1, 0])
        image += contrast * (line := rasterise(tree, image.shape, min_radius=1.5))
        write_swc(tmp_path / f"{name}.swc", tree)
        write_image(tmp_path / f"{name}.tif", Image(line))
    write_image(tmp_path / "a.tif", Image(image.astype(np.uint8)))
    rows = f"a,a.tif,dark.{suffix},", f"b,a.tif,bright.{suffix},", "c,a.tif,,"
    assert [volume.decided.invert for volume in volumes(tmp_path, *rows)] == [True, False, False]


def test_a_label_on_the_shadows_of_dic_is_no_error(tmp_path):
    phantom = make_phantom((160, 160), seed=1, difficulty=0.1)
    mask = rasterise(phantom.tree, (160, 160), min_radius=2)
    relief = sum(np.gradient(ndimage.gaussian_filter(mask.astype(float), 1)))
    image = np.random.default_rng(0).normal(120 + 150 * relief, 2)
    write_image(tmp_path / "images/a.tif", Image(image.astype(np.uint8)))
    write_image(tmp_path / "labels/a.tif", Image(mask))
    assert "error" not in {found.level for found in check_dataset(tmp_path)}
