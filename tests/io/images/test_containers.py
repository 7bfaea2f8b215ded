import h5py
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from neurolight.data.manifest.reading import read_manifest
from neurolight.errors import InputError
from neurolight.io import is_image, open_image, read_image
from neurolight.io.description import describe
from neurolight.io.images.opening import digest_source

STACK = np.random.default_rng(0).integers(0, 2**16, (5, 6, 7), dtype=np.uint16)


@pytest.fixture
def pair(tmp_path):
    with h5py.File(tmp_path / "pair.h5", "w") as file:
        file["volumes/raw"], file["volumes/labels/ids"], file["t0"] = STACK, STACK // 2, STACK // 3
        file["transform"], file["points"] = np.eye(4), np.zeros((50, 3))
    return tmp_path / "pair.h5"


def test_a_dataset_or_a_group_with_one_is_named_by_its_path(pair):
    assert_array_equal(read_image(pair / "volumes/raw").voxels, STACK)
    assert_array_equal(read_image(pair / "volumes/labels").voxels, STACK // 2)
    assert_array_equal(read_image(pair / "t0").voxels, STACK // 3)
    assert is_image(pair / "volumes/raw")


def test_the_images_are_listed_without_the_tables_and_the_advice_works(pair):
    assert list(describe(pair)["images"]) == ["t0", "volumes/labels/ids", "volumes/raw"]
    for path in pair, pair / "volumes", pair / "volumes/rwa":
        with pytest.raises(InputError, match="volumes/raw") as caught:
            read_image(path)
        assert read_image(str(caught.value).split()[-1]).voxels.shape == STACK.shape


def test_each_member_has_its_own_digest(pair):
    assert digest_source(pair / "t0") != digest_source(pair / "volumes/raw")


def test_a_time_point_is_picked_by_the_path(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.stack([STACK, ~STACK]), imagej=True, metadata={"axes": "TZYX"})
    with pytest.raises(InputError, match=r"2 time points.*a\.tif/t0 to t1"):
        read_image(path)
    assert_array_equal(read_image(path / "t1").voxels, ~STACK)
    with pytest.raises(InputError, match="has no t2"):
        read_image(path / "t2")
    with pytest.raises(InputError, match="holds no image 'raw'"):
        read_image(path / "raw")


def test_bigdataviewer_is_unsigned_at_its_finest_level_with_the_spacing_of_its_xml(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["s00/resolutions"] = file["s00/subdivisions"] = [[1.0, 1, 1], [2, 2, 1]]
        file["t00000/s00/0/cells"] = STACK.view(np.int16)
        file["t00000/s00/1/cells"] = STACK[:, :5, :5].view(np.int16)
    assert_array_equal(read_image(path).voxels, STACK, strict=True)
    before = digest_source(path)
    size = "<voxelSize><unit>micron</unit><size>0.25 0.5 2</size></voxelSize>"
    path.with_suffix(".xml").write_text(f"<a><ViewSetup><id>0</id>{size}</ViewSetup></a>")
    assert read_image(path).spacing == (2, 0.5, 0.25)
    assert read_image(path / "t00000/s00/1/cells").spacing == (2, 1, 0.5)
    assert digest_source(path) != before


def test_imaris_is_read_without_its_padding_and_with_its_extent(tmp_path):
    hdf5plugin = pytest.importorskip("hdf5plugin")
    stated = {"X": 7, "Y": 6, "Z": 5, "Unit": "um", "ExtMin0": -1, "ExtMax0": 0.75}
    stated |= {"ExtMin1": 0, "ExtMax1": 3, "ExtMin2": 10, "ExtMax2": 20}
    with h5py.File(path := tmp_path / "a.ims", "w") as file:
        for channel, voxels in enumerate([STACK, ~STACK]):
            name = f"DataSet/ResolutionLevel 0/TimePoint 0/Channel {channel}/Data"
            file.create_dataset(name, data=np.pad(voxels, (0, 3)), **hdf5plugin.LZ4())
        for name, value in stated.items():
            letters = np.array(list(str(value)), "S1")
            file.require_group("DataSetInfo/Image").attrs[name] = letters
    with open_image(path, channel=1) as image:
        assert_array_equal(image.voxels[...], ~STACK)
        assert_array_equal(image.voxels[2:, 1:, 3:], ~STACK[2:, 1:, 3:])
        assert image.spacing == (2, 0.5, 0.25)


def write_multiscale(path, voxels, axes, scale, **more):
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    attributes = {"multiscales": [{"axes": axes, "datasets": [level], **more}]}
    zarr.create_group(path, zarr_format=2, attributes=attributes).create_array("0", data=voxels)


def space(*names, unit="micrometer"):
    return [{"name": name, "type": "space", "unit": unit} for name in names]


def test_bioformats2raws_one_image_opens_by_any_of_its_folders(tmp_path):
    store = tmp_path / "a.zarr"
    zarr.create_group(store, zarr_format=2, attributes={"bioformats2raw.layout": 3})
    zarr.create_group(store / "OME", zarr_format=2)
    write_multiscale(store / "0", STACK, space(*"zyx"), [2, 0.5, 0.5])
    write_multiscale(store / "0/labels/x", STACK // 2, space(*"zyx"), [2, 0.5, 0.5])
    for path in store, store / "0", store / "0/0", store / "t0":
        image = read_image(path)
        assert_array_equal(image.voxels, STACK)
        assert image.spacing == (2, 0.5, 0.5)
    assert_array_equal(read_image(store / "0/labels/x").voxels, STACK // 2)
    write_multiscale(store / "1", STACK, space(*"zyx"), [2, 0.5, 0.5])
    with pytest.raises(InputError, match=r"several images \(0, 1\).*a\.zarr/0"):
        read_image(store)


def test_zarr_axes_go_by_type(tmp_path):
    axes = [{"name": "stain", "type": "channel"}, *space("row", "column", unit="angstrom")]
    write_multiscale(path := tmp_path / "a.zarr", STACK, axes, [1, 5000, 2500])
    image = read_image(path, channel=3)
    assert_array_equal(image.voxels, STACK[3])
    assert image.spacing == (0.5, 0.25)
    write_multiscale(tmp_path / "b.zarr", STACK, [{"name": "time"}, *space(*"yx")], [1, 1, 1])
    with pytest.raises(InputError, match="5 time points"):
        read_image(tmp_path / "b.zarr")


def test_a_later_version_of_ome_zarr_is_named_and_its_array_opens(tmp_path):
    write_multiscale(path := tmp_path / "a.zarr", STACK, [], [1, 1, 1], version="0.6.dev2")
    with pytest.raises(InputError, match=r"version 0\.6\.dev2.*a\.zarr/0 "):
        read_image(path)
    assert_array_equal(read_image(path / "0").voxels, STACK)


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        ("pair.h5/volumes/raw", "pair"),
        ("pair.h5/volumes/raw pair.h5/t0", "pair_volumes_raw pair_t0"),
        ("a.zarr/0 b.zarr/0", "a b"),
        ("a.zarr/0 a.zarr/1", "0 1"),
        ("a.zarr/0 a.zarr/1 b.zarr/0", "a_0 a_1 b_0"),
    ],
)
def test_rows_inside_containers_get_ids_of_their_own(pair, tmp_path, cells, ids):
    for name in "a.zarr/0", "a.zarr/1", "b.zarr/0":
        write_multiscale(tmp_path / name, STACK, space(*"zyx"), [2, 0.5, 0.5])
    rows = zip(cells.split(), ("train", "val", "test"), strict=False)
    (tmp_path / "m.csv").write_text("\n".join(["image,split", *map(",".join, rows)]))
    assert [entry.id for entry in read_manifest(tmp_path / "m.csv")] == ids.split()
