"""The image parsers that we wrote, on drawn inputs."""

import bz2
import gzip
import struct
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import read_image
from neurolight.io.images import pbd
from neurolight.io.images.hyperstack import Hyperstack
from neurolight.io.images.slices import stack_slices

STACK = np.arange(6 * 5 * 7, dtype=np.uint8).reshape(6, 5, 7)
NUMBERS = st.sampled_from(["0", "1", "2", "3", "6", "-1", "0.5", "1e-320", "1e400", "nan", "inf"])
VALUES = NUMBERS | st.sampled_from(["9" * 400, "", "um", "true", "[1;2]", "[0 2 4]", "(1,0,0)"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("drawn")


def assert_sound_or_refused(path):
    try:
        image = read_image(path, channel=0)
    except InputError as error:
        message = str(error)
    else:
        assert set(image.voxels.ravel()) <= set(STACK.ravel())
        assert all(size is None or 0 < size < np.inf for size in image.known_sizes)
        return
    assert message.startswith(f"{path}: ")
    assert "\n" not in message


@given(st.data(), st.sampled_from(["u1", "<u2", ">u2"]))
def test_pbd_gives_back_any_literal_and_repeated_runs(data, kind):
    dtype, stream, voxels = np.dtype(kind), b"", []
    values = st.integers(0, np.iinfo(dtype).max)
    for run in data.draw(st.lists(st.lists(values, min_size=1, max_size=32), min_size=1)):
        if data.draw(st.booleans()):
            stream += bytes([len(run) - 1]) + np.array(run, dtype).tobytes()
            voxels += run
        else:
            code = len(run) + (127 if dtype.itemsize == 1 else 222)
            stream += bytes([code]) + np.array(run[:1], dtype).tobytes()
            voxels += run[:1] * len(run)
    packed, native = np.frombuffer(stream, np.uint8).copy(), dtype.newbyteorder("=")
    found = pbd.unpack(packed, len(voxels), native, big_endian=kind[0] == ">")
    assert found.tolist() == voxels
    assert pbd.unpack(packed[:-1], len(voxels), native, big_endian=kind[0] == ">") is None


@given(
    st.sampled_from([b"raw_image_stack_by_hpeng", b"v3d_volume_pkbitdf_encod"]),
    st.integers(0, 4),
    st.tuples(*[st.sampled_from([0, 1, 5, 6, 7, 2**16, 2**32 - 1])] * 4),
    st.integers(0, 43),
)
def test_any_vaa3d_header_gives_a_sound_image_or_our_error(folder, key, kind, sizes, cut):
    header = key + b"L" + struct.pack("<H4I", kind, *sizes)
    (folder / "a.v3draw").write_bytes(header[: 43 - cut] + STACK.tobytes())
    assert_sound_or_refused(folder / "a.v3draw")


@given(
    voxels=arrays(
        st.sampled_from(["<u2", ">u2"]), array_shapes(min_dims=3, max_dims=3, min_side=5)
    ),
    encoding=st.sampled_from(["gzip", "bzip2"]),
    lines=st.integers(0, 2),
    skip=st.integers(-1, 3),
    detached=st.booleans(),
)
def test_a_packed_nrrd_gives_its_voxels_past_any_skips(
    folder, voxels, encoding, lines, skip, detached
):
    fields = {"type": "uint16", "dimension": 3, "sizes": " ".join(map(str, voxels.shape[::-1]))}
    fields |= {"endian": "big" if voxels.dtype.byteorder == ">" else "little"}
    fields |= {"encoding": encoding, "line skip": lines, "byte skip": skip}
    fields |= {"data file": "a.bin"} if detached else {}
    pack = gzip.compress if encoding == "gzip" else bz2.compress
    body = b"a line\n" * lines + pack(b"x" * (skip % 7) + voxels.tobytes())
    header = "NRRD0004\n" + "".join(f"{name}: {value}\n" for name, value in fields.items()) + "\n"
    (folder / "a.bin").write_bytes(body)
    (folder / "a.nrrd").write_bytes(header.encode() + body * (not detached))
    assert_array_equal(read_image(folder / "a.nrrd").voxels, voxels)


@given(
    st.dictionaries(
        st.sampled_from(["spacings", "units", "space units", "space directions", "kinds", "sizes"]),
        st.lists(VALUES | st.sampled_from(['"um"', "none", "list", "domain"]), max_size=4),
    )
)
def test_any_nrrd_geometry_gives_a_sound_image_or_our_error(folder, drawn):
    fields = {"type": ["uint8"], "dimension": "3", "sizes": "756", "encoding": ["raw"]} | drawn
    header = "".join(f"{name}: {' '.join(values)}\n" for name, values in fields.items())
    (folder / "a.nrrd").write_bytes(f"NRRD0004\n{header}\n".encode() + STACK.tobytes())
    assert_sound_or_refused(folder / "a.nrrd")


IMAGEJ = "images slices channels frames spacing unit yunit zunit xorigin zorigin"
SCANIMAGE = "hChannels.channelSave hStackManager.numSlices hStackManager.framesPerSlice "
SCANIMAGE += "hStackManager.zs hScan2D.logAverageFactor hFastZ.enable hRoiManager.imagingFovUm"


@pytest.mark.parametrize(
    ("tag", "start", "names"),
    [
        ("description", "ImageJ=1.54", IMAGEJ.split()),
        ("software", "SI.VERSION_MAJOR = 2020", [f"SI.{name} " for name in SCANIMAGE.split()]),
    ],
)
@given(data=st.data())
def test_any_tiff_description_gives_a_sound_image_or_our_error(folder, tag, start, names, data):
    fields = data.draw(st.dictionaries(st.sampled_from(names), VALUES))
    text = "\n".join([start, *(f"{name}={value}" for name, value in fields.items())])
    tifffile.imwrite(folder / "a.tif", STACK, metadata=None, resolution=(2, 2), **{tag: text})
    assert_sound_or_refused(folder / "a.tif")


def stacked(names, listed):
    """Each file's place in `names`, in the order in which they are stacked."""

    @contextmanager
    def open_slice(file):
        yield Hyperstack.of(file, np.full((1, 1), names.index(file.stem)), "YX")

    stack = stack_slices(Path("a"), [Path(f"{name}.tif") for name in listed], open_slice)
    return stack.array[tuple(slice(0, size) for size in stack.array.shape)].ravel().tolist()


@given(
    pattern=st.sampled_from(["{}", "img_{:04}", "fly2_z{}_c1", "2024-01-05 slice{:03}", "{}um"]),
    numbers=st.builds(
        lambda start, step, count: range(start, start + step * count, step),
        *(st.integers(0, 1000), st.integers(1, 20), st.integers(4, 30)),
    ),
    data=st.data(),
)
def test_evenly_numbered_slices_are_ordered_and_a_missing_one_is_found(pattern, numbers, data):
    names = [pattern.format(number) for number in numbers]
    assert stacked(names, data.draw(st.permutations(names))) == list(range(len(names)))
    del names[data.draw(st.integers(1, len(names) - 2))]
    with pytest.raises(InputError, match="slices are missing"):
        stacked(names, names)


@given(
    st.lists(
        st.lists(st.sampled_from([*"0129ztc_-+.,", "\u0663", "\u00b2"]), min_size=1, max_size=6),
        min_size=1,
        max_size=6,
    )
)
def test_any_names_give_each_file_once_or_our_error(letters):
    names = list(dict.fromkeys("a" + "".join(name) for name in letters))
    try:
        order = stacked(names, names)
    except InputError:
        return
    assert sorted(order) == list(range(len(names)))
