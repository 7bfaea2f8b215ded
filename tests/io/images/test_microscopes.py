"""The formats of the extra, and those that are only named."""

import struct
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from neurolight.errors import InputError
from neurolight.io import read_image
from neurolight.io.description import describe

pytestmark = pytest.mark.filterwarnings("error")

STACK = np.random.default_rng(0).integers(0, 2**16, (5, 6, 7), dtype=np.uint16)


def write_nrrd(path, *fields, voxels=STACK):
    sizes = " ".join(map(str, voxels.shape[::-1]))
    lines = ["NRRD0004", "type: uint16", f"dimension: {voxels.ndim}", f"sizes: {sizes}"]
    lines += ["endian: big", "encoding: raw", *fields, "\n"]
    path.write_bytes("\n".join(lines).encode() + voxels.astype(">u2").tobytes())
    return path


DIRECTIONS = "space directions: (0.25,0,0) (0,0.5,0) (0,0,2)"
MICRONS = 'space units: "microns" "microns" "microns"'


@pytest.mark.parametrize(
    ("fields", "spacing", "warning"),
    [
        ([], None, ""),
        ([DIRECTIONS, MICRONS], (2, 0.5, 0.25), ""),
        (["spacings: 250 500 2000", 'units: "nm" "nm" "nm"'], (2, 0.5, 0.25), ""),
        ([DIRECTIONS], (2, 0.5, 0.25), "taken as micrometres"),
        ([DIRECTIONS, MICRONS.replace("microns", "mm")], None, "implausible"),
        (["spacings: 1 1 1"], None, ""),
    ],
)
def test_an_nrrds_spacing_follows_its_unit(tmp_path, caplog, fields, spacing, warning):
    image = read_image(write_nrrd(tmp_path / "a.nrrd", *fields))
    assert_array_equal(image.voxels, STACK, strict=True)
    assert image.spacing == spacing
    assert warning in caplog.text
    assert bool(warning) == bool(caplog.text)


def test_an_nrrds_bare_step_of_1_is_unknown(tmp_path):
    path = write_nrrd(tmp_path / "a.nrrd", DIRECTIONS.replace("0,2)", "0,1)"))
    assert read_image(path).known_sizes == (None, 0.5, 0.25)


def test_an_nrrds_list_is_channels_and_its_space_is_turned_into_niftis(tmp_path):
    fields = DIRECTIONS.replace(": ", ": none "), "kinds: list domain domain domain", MICRONS
    fields += "space: left-posterior-superior", "space origin: (1,2,3)"
    path = write_nrrd(tmp_path / "a.nrrd", *fields, voxels=np.stack([STACK, ~STACK], axis=-1))
    image = read_image(path, channel=1)
    assert_array_equal(image.voxels, ~STACK)
    assert_allclose(image.placement.affine @ [4, 0, 0, 1], [-2, -2, 3, 1])


def test_a_detached_nrrd_is_read_and_a_short_one_refused(tmp_path):
    (tmp_path / "a.raw").write_bytes(STACK.astype(">u2").tobytes())
    assert_array_equal(
        read_image(write_nrrd(tmp_path / "a.nhdr", "data file: a.raw")).voxels, STACK
    )
    path = write_nrrd(tmp_path / "a.nrrd")
    path.write_bytes(path.read_bytes()[:-2])
    with pytest.raises(InputError, match="cut short"):
        read_image(path)


def write_czi(path, blocks):
    """Each block is a plane, its place by axis, and whether Zstandard packs it."""

    def segment(name, content):
        return struct.pack("<16sqq", name, len(content), len(content)) + content

    body, directory, start = b"", b"", 32 + 512
    for plane, place, packed in blocks:
        sizes = {"X": plane.shape[1], "Y": plane.shape[0]}
        place = {"X": 0, "Y": 0, **place}
        kind = 4 if plane.ndim == 3 else 1  # 16 bits of blue, green and red, or of grey
        entry = struct.pack("<2siqii6xi", b"DV", kind, start + len(body), 0, 6 * packed, len(place))
        for axis, at in place.items():
            entry += struct.pack("<4siifi", axis.encode(), at, n := sizes.get(axis, 1), 0, n)
        pixels = plane.tobytes()
        if packed:
            pixels = b"\3\1\1" + imagecodecs.zstd_encode(pixels[::2] + pixels[1::2])
        head = struct.pack("<iiq", 0, 0, len(pixels)) + entry.ljust(240, b"\0")
        body, directory = body + segment(b"ZISRAWSUBBLOCK", head + pixels), directory + entry
    sizes = zip("XYZ", (2.5e-7, 5e-7, 2e-6), strict=True)
    items = "".join(f'<Distance Id="{a}"><Value>{size}</Value></Distance>' for a, size in sizes)
    xml = f"<a><Metadata><Scaling><Items>{items}</Items></Scaling></Metadata></a>".encode()
    listing = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + directory)
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    at = start + len(body)
    header = struct.pack("<ii40xiqqiq", 1, 0, 0, at, at + len(listing), 0, 0).ljust(512, b"\0")
    path.write_bytes(segment(b"ZISRAWFILE", header) + body + listing + metadata)
    return path


def test_a_czis_scenes_are_named_and_its_tiles_joined(tmp_path):
    blocks = [(plane, {"Z": z, "S": 0, "M": 0}, False) for z, plane in enumerate(STACK)]
    for z, plane in enumerate(~STACK):
        blocks.append((plane[:, :4], {"X": 100, "Z": z, "S": 1, "M": 0}, True))
        blocks.append((plane[:, 3:], {"X": 103, "Z": z, "S": 1, "M": 1}, True))
    path = write_czi(tmp_path / "a.czi", blocks)
    assert describe(path)["images"] == {"0": (5, 6, 7), "1": (5, 6, 7)}
    assert_array_equal(read_image(path / "0").voxels, STACK)
    assert_array_equal(read_image(path / "1").voxels, ~STACK)
    assert read_image(path / "1").spacing == (2, 0.5, 0.25)
    with pytest.raises(InputError, match="has 4 of its 5 planes"):
        read_image(write_czi(path, blocks[:2] + blocks[3:5]))


def test_a_czis_coloured_channels_are_each_read_as_grey(tmp_path):
    tints = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]], np.uint16)
    blocks = [(STACK[c, ..., None] * tint, {"C": c}, False) for c, tint in enumerate(tints)]
    path = write_czi(tmp_path / "a.czi", blocks)
    for channel, plane in enumerate(STACK):
        assert_array_equal(read_image(path, channel=channel).voxels, plane, strict=True)
    with pytest.raises(InputError, match="holds 5 channels"):
        read_image(path)


def test_a_czis_line_through_depth_is_a_plane(tmp_path):
    path = write_czi(tmp_path / "a.czi", [(p[:1], {"Z": z}, False) for z, p in enumerate(STACK)])
    assert_array_equal(read_image(path).voxels, STACK[:, 0])
    assert read_image(path).known_sizes == (2, 0.25)


def write_lif(path, voxels, sides):
    """`sides` has Leica's number for each axis of `voxels`, and its step in metres."""
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{count}" Origin="0" '
        f'Length="{step * (count - 1)}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
        for (number, step), count, stride in zip(sides, voxels.shape, voxels.strides, strict=True)
    )
    channel = 'DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="65535" BytesInc="0"'
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        '<Element Name="scan"><Data><Image><ImageDescription><Channels><ChannelDescription '
        f'{channel} NameOfMeasuredQuantity="" Unit="" LUTName="Gray" IsLUTInverted="0" BitInc="0"/>'
        f"</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{voxels.nbytes}" MemoryBlockID="m"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, voxels.nbytes, 0x2A, 1) + "m".encode("utf-16-le")
    path.write_bytes(header + block + voxels.tobytes())
    return path


def test_a_leica_xz_scan_is_a_plane_with_its_own_steps(tmp_path):
    image = read_image(write_lif(tmp_path / "a.lif", STACK[0], [(3, 2e-6), (1, 2.5e-7)]))
    assert_array_equal(image.voxels, STACK[0])
    assert image.known_sizes == (2, 0.25)
    path = write_lif(tmp_path / "b.lif", STACK, [(5, 1e-8), (3, 2e-6), (1, 2.5e-7)])
    for axes in None, "CYX":
        image = read_image(path, channel=3, axes=axes)
        assert_array_equal(image.voxels, STACK[3])
        assert image.known_sizes == (2, 0.25)


def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    monkeypatch.delitem(sys.modules, "neurolight.io.images.nikon", raising=False)
    (tmp_path / "a.nd2").touch()
    with pytest.raises(InputError, match=r"package nd2.*pip install '\.\[formats\]'"):
        read_image(tmp_path / "a.nd2")


def test_a_known_format_is_named_with_the_way_to_export_it(tmp_path):
    (tmp_path / "a.OIB").touch()
    with pytest.raises(InputError, match=r"is an Olympus image.*bfconvert"):
        read_image(tmp_path / "a.OIB")
    (tmp_path / "a.n5").mkdir()
    with pytest.raises(InputError, match=r"is an N5 container.*Fiji"):
        read_image(tmp_path / "a.n5")


@pytest.mark.parametrize(
    ("name", "channel", "shape", "spacing"),
    [
        ("test.lsm", None, (512, 512), (0.692, 0.692)),
        ("cluster.nd2/t2", 1, (10, 31, 38), (0.5, 0.168, 0.168)),
        ("LeicaLASX_wavelength-sweep_example.lif/x_y_lambdaExc", 14, (64, 64), (0.105, 0.105)),
        (
            "LeicaLASX_wavelength-sweep_example.lif/x_y_z_t_lambdaEmi/t1",
            9,
            (11, 64, 64),
            (0.5, 0.105, 0.105),
        ),
        ("BallBinary30x30x30_gz.nrrd", None, (30, 30, 30), None),
        ("Blank-IPA_1s_16r_032.tif/t29", None, (64, 64), None),
    ],
)
def test_real_files_are_read_with_their_spacing(real_data, name, channel, shape, spacing):
    image = read_image(real_data / "formats" / name, channel=channel)
    assert image.voxels.shape == shape
    assert image.spacing == (spacing and pytest.approx(spacing, abs=5e-4))


def test_real_files_give_the_voxels_that_their_readers_give_whole(real_data):
    import liffile
    import nd2

    lsm, nikon = real_data / "formats/test.lsm", real_data / "formats/cluster.nd2"
    leica = real_data / "formats/LeicaLASX_wavelength-sweep_example.lif"
    assert_array_equal(read_image(lsm).voxels, tifffile.imread(lsm))
    assert_array_equal(read_image(nikon / "t2", channel=1).voxels, nd2.imread(nikon)[2, :, 1])
    voxels = read_image(leica / "x_y_z_t_lambdaEmi/t1", channel=4).voxels
    assert_array_equal(voxels, liffile.imread(leica, image=2)[1, 4])


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_an_lsm_stack_is_read_without_its_thumbnails(tmp_path, channels):
    sizes = 7, 6, 5, channels, 1
    header = struct.pack("<Ii5i3i3d", 0x0400494C, 512, *sizes, 2, 2, 2, 2.5e-7, 5e-7, 2e-6)
    tags = [(34412, "B", 512, header.ljust(512, b"\0"), True)]
    layout = {"photometric": "minisblack", "metadata": None}
    with tifffile.TiffWriter(tmp_path / "a.lsm") as writer:
        for z, plane in enumerate(STACK):
            planes = np.stack([~plane, ~plane, plane])[-channels:].squeeze()
            split = {"planarconfig": "separate"} if channels > 1 else {}
            writer.write(planes, extratags=[] if z else tags, **layout, **split)
            writer.write(np.zeros((2, 2), np.uint8), subfiletype=1, **layout)
    if channels == 2:  # Zeiss calls them RGB, and points to their bits in place of giving them
        data, bits = (tmp_path / "a.lsm").read_bytes(), [8 * STACK.itemsize] * 2
        pointer = struct.pack("<HHII", 258, 3, 2, len(data))
        data = data.replace(struct.pack("<HHIHH", 258, 3, 2, *bits), pointer)
        data = data.replace(*(struct.pack("<HHII", 262, 3, 1, kind) for kind in (1, 2)))
        (tmp_path / "a.lsm").write_bytes(data + struct.pack("<HH", *bits))
    image = read_image(tmp_path / "a.lsm", channel=channels - 1)
    assert_array_equal(image.voxels, STACK)
    assert image.spacing == (2, 0.5, 0.25)
