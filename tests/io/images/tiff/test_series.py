import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import read_image
from neurolight.io.description import describe
from neurolight.io.formats import companions
from neurolight.simulation.phantoms import make_phantom

pytestmark = pytest.mark.filterwarnings("error")

STACK = np.random.default_rng(0).integers(0, 2**16, (12, 6, 7), dtype=np.uint16)
NAMESPACE = 'xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'


@pytest.mark.parametrize("shape", [(6, 7), (1, 6, 7)])
@pytest.mark.parametrize(
    "options",
    [
        lambda z: {},
        lambda z: {"metadata": None},
        lambda z: {"metadata": {"depth": z}},
        lambda z: {"metadata": None, "compression": "zlib" if z % 2 else None},
        lambda z: {"metadata": None if z else {}},
        lambda z: {"metadata": {} if z else None},
        lambda z: {"imagej": True},
        lambda z: {"imagej": not z, "metadata": None if z else {}},
        lambda z: {"ome": True},
    ],
)
def test_slices_are_a_stack_however_they_were_appended(tmp_path, shape, options, caplog):
    for z, plane in enumerate(STACK):
        tifffile.imwrite(tmp_path / "a.tif", plane.reshape(shape), append="force", **options(z))
    assert_array_equal(read_image(tmp_path / "a.tif").voxels, STACK)
    assert not caplog.text


def test_slices_written_in_turn_as_ome_are_a_stack(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        for plane in STACK:
            writer.write(plane, metadata={"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5})
    image = read_image(tmp_path / "a.ome.tif")
    assert_array_equal(image.voxels, STACK)
    assert image.known_sizes == (None, 0.5, 0.5)


def test_appended_stacks_are_one_only_by_the_users_word(tmp_path):
    for slab in STACK[:5], STACK[5:10], STACK[10:]:
        tifffile.imwrite(tmp_path / "a.tif", slab, append=True)
    with pytest.raises(InputError, match=r"holds 3 stacks.*a\.tif/0.*a\.tif/pages"):
        read_image(tmp_path / "a.tif")
    assert_array_equal(read_image(tmp_path / "a.tif/pages").voxels, STACK)
    assert_array_equal(read_image(tmp_path / "a.tif/1").voxels, STACK[5:10])


def test_appended_planes_of_unrelated_fields_are_no_stack(tmp_path):
    for seed in range(3):
        tifffile.imwrite(tmp_path / "a.tif", make_phantom((160, 160), seed=seed).image, append=True)
    with pytest.raises(InputError, match="3 images of unrelated fields"):
        read_image(tmp_path / "a.tif")
    assert read_image(tmp_path / "a.tif/pages").voxels.shape == (3, 160, 160)


def test_joined_stacks_need_the_users_word(tmp_path):
    for half in STACK[:6], STACK[6:]:
        options = {"imagej": True, "metadata": {"axes": "ZYX"}, "append": "force"}
        tifffile.imwrite(tmp_path / "a.tif", half, **options)
    with pytest.raises(InputError, match=r"12 pages, more than.*a\.tif/pages.*a\.tif/0"):
        read_image(tmp_path / "a.tif")
    assert_array_equal(read_image(tmp_path / "a.tif/pages").voxels, STACK)
    assert_array_equal(read_image(tmp_path / "a.tif/0").voxels, STACK[:6])


def test_each_ome_series_has_its_own_spacing(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as writer:
        for size in 1, 2:
            sizes = {f"PhysicalSize{axis}": size for axis in "ZYX"}
            writer.write(STACK // size, metadata={"axes": "ZYX", **sizes})
    image = read_image(tmp_path / "a.ome.tif/1")
    assert_array_equal(image.voxels, STACK // 2)
    assert image.spacing == (2, 2, 2)


def write_set(folder, header_in, *, as_positions=False):
    """Two files, each a channel or a position."""

    def image(number, files):
        planes = "".join(
            f'<TiffData FirstC="{c}" IFD="0" PlaneCount="12">'
            f'<UUID FileName="{n}.ome.tif">urn:uuid:{n}</UUID></TiffData>'
            for c, n in enumerate(files)
        )
        return (
            f'<Image ID="Image:{number}" Name="at {number}"><Pixels DimensionOrder="XYZCT" '
            f'Type="uint16" SizeX="7" SizeY="6" SizeZ="12" SizeC="{len(files)}" SizeT="1" '
            f'PhysicalSizeX="0.5" PhysicalSizeY="0.5" PhysicalSizeZ="2">{planes}</Pixels></Image>'
        )

    whole = image(0, [0]) + image(1, [1]) if as_positions else image(0, [0, 1])
    for n, voxels in enumerate([STACK, ~STACK]):
        has_it = header_in in ("each", f"{n}.ome.tif")
        body = whole if has_it else f'<BinaryOnly MetadataFile="{header_in}" UUID="urn:uuid:x"/>'
        text = f'<?xml version="1.0"?><OME {NAMESPACE} UUID="urn:uuid:{n}">{body}</OME>'
        tifffile.imwrite(folder / f"{n}.ome.tif", voxels, description=text, metadata=None)
    if header_in.endswith(".ome"):
        (folder / header_in).write_text(f'<OME {NAMESPACE} UUID="urn:uuid:x">{whole}</OME>')


HEADERS = ["each", "0.ome.tif", "set.companion.ome"]


@pytest.mark.parametrize("header_in", HEADERS)
def test_an_ome_set_opens_by_any_file_or_its_folder_and_an_absent_file_is_named(
    tmp_path, header_in
):
    write_set(tmp_path, header_in)
    for name in "0.ome.tif", "1.ome.tif", "":
        for channel, voxels in enumerate([STACK, ~STACK]):
            image = read_image(tmp_path / name, channel=channel)
            assert_array_equal(image.voxels, voxels)
            assert image.spacing == (2, 0.5, 0.5)
    assert tmp_path / "0.ome.tif" in companions(tmp_path / "1.ome.tif")
    (tmp_path / "0.ome.tif").unlink()
    with pytest.raises(InputError, match=r"lacks 0\.ome\.tif.*1\.ome\.tif/pages"):
        read_image(tmp_path / "1.ome.tif")
    assert_array_equal(read_image(tmp_path / "1.ome.tif/pages").voxels, ~STACK)


@pytest.mark.parametrize("header_in", HEADERS)
def test_of_a_set_of_positions_each_file_is_its_own(tmp_path, header_in):
    write_set(tmp_path, header_in, as_positions=True)
    assert_array_equal(read_image(tmp_path / "0.ome.tif").voxels, STACK)
    assert_array_equal(read_image(tmp_path / "1.ome.tif").voxels, ~STACK)
    with pytest.raises(InputError, match=r"2 images.*name one file"):
        read_image(tmp_path)


def scanimage(folder, prefix, pages=STACK, **settings):
    text = "\n".join(f"{prefix}.{k.replace('_', '.')} = {v}" for k, v in settings.items())
    tag = "software" if prefix == "SI" else "description"
    tifffile.imwrite(folder / "a.tif", pages, metadata=None, **{tag: text})
    return folder / "a.tif"


@pytest.mark.parametrize(
    ("prefix", "settings"),
    [
        ("state.acq", {"numberOfChannelsSave": 2, "numberOfZSlices": 6, "zStepSize": -2}),
        ("scanimage.SI4", {"channelsSave": "[1;2]", "stackNumSlices": 6, "stackZStepSize": 2}),
        (
            "SI",
            {"hChannels_channelSave": "[1 3]", "hStackManager_numSlices": 6}
            | {"hStackManager_framesPerSlice": 8, "hScan2D_logAverageFactor": 8}
            | {"hStackManager_zs": "[0 2 4 6 8 10]", "hStackManager_stackZStepSize": 1},
        ),
    ],
)
def test_scanimages_channels_are_told_from_its_slices(tmp_path, prefix, settings):
    path = scanimage(tmp_path, prefix, **settings)
    assert (describe(path)["shape"], describe(path)["axes"]) == ([6, 2, 6, 7], "ZCYX")
    image = read_image(path, channel=1)
    assert_array_equal(image.voxels, STACK[1::2])
    assert image.spacing[0] == 2


def test_scanimages_repeats_and_volumes_are_time_and_its_flyback_is_left_out(tmp_path, caplog):
    common = {"hChannels_channelSave": 2, "hRoiManager_imagingFovUm": "[-7 -3;7 -3;7 3;-7 3]"}
    slow = {"hStackManager_numSlices": 4, "hStackManager_framesPerSlice": 3}
    image = read_image(scanimage(tmp_path, "SI", **common, **slow) / "t1", spacing=(1, None, None))
    assert_array_equal(image.voxels, STACK[1::3])
    assert image.spacing == (1, 1, 2)
    fast = {"hStackManager_numSlices": 5, "hFastZ_enable": "true"}
    path = scanimage(tmp_path, "SI", **common, **fast, hFastZ_numDiscardFlybackFrames=1)
    assert_array_equal(read_image(path / "t1", spacing=(1, 1, 1)).voxels, STACK[6:11])
    assert not caplog.text
    with pytest.raises(InputError, match="12 time points"):
        read_image(scanimage(tmp_path, "SI", **common, **slow, hStackManager_enable="false"))


@pytest.mark.parametrize(("slices", "kept"), [(40, 6), (4, 4)])
def test_a_scan_that_ends_within_a_stack_needs_the_users_word(tmp_path, slices, kept):
    path = scanimage(tmp_path, "state.acq", numberOfChannelsSave=2, numberOfZSlices=slices)
    with pytest.raises(InputError, match=rf"end within a stack of {slices} slices.*a\.tif/0"):
        read_image(path, channel=0)
    assert_array_equal(read_image(path / "0", channel=0).voxels, STACK[::2][:kept])


def test_the_last_of_scanimages_evenly_spaced_pages_is_read(tmp_path):
    text = "scanimage.SI4.channelsSave = [1;2]\nscanimage.SI4.stackNumSlices = 6"
    pages = np.arange(12 * 64, dtype=np.int16).reshape(12, 8, 8)
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for page in pages:
            writer.write(page, description=text, metadata=None)
    assert_array_equal(read_image(tmp_path / "a.tif", channel=1).voxels, pages[1::2])


def test_scanimages_header_at_the_start_of_a_bigtiff_is_read(tmp_path):
    settings = b"SI.hChannels.channelSave = [1;2]\nSI.hStackManager.framesPerSlice = 1\n"
    settings += b"SI.hStackManager.actualNumSlices = 6\nSI.hStackManager.enable = true\n\0"
    with (
        (tmp_path / "a.tif").open("w+b") as file,
        tifffile.TiffWriter(file, bigtiff=True) as writer,
    ):
        writer.filehandle.write(struct.pack("<4I", 117637889, 4, len(settings), 0) + settings)
        for plane in STACK:
            writer.write(plane, software="SI.VERSION_MAJOR = 2020", metadata=None)
    assert_array_equal(read_image(tmp_path / "a.tif", channel=1).voxels, STACK[1::2])
