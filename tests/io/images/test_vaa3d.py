import struct
from contextlib import suppress

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import read_image, read_tracing

RAW, PACKED = b"raw_image_stack_by_hpeng", b"v3d_volume_pkbitdf_encod"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vaa3d")

    def save(key, itemsize, xyzc, body, order="<", sizes="4I"):
        path = folder / ("a.v3draw" if key == RAW else "a.v3dpbd")
        mark = b"L" if order == "<" else b"B"
        path.write_bytes(key + mark + struct.pack(f"{order}H{sizes}", itemsize, *xyzc) + body)
        return path

    return save


@pytest.mark.parametrize("sizes", ["4I", "4H"])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ["u1", "u2", "f4"])
def test_raw_voxels_are_channel_z_y_x(saved, kind, order, sizes):
    array = np.arange(120, dtype=kind).reshape(2, 3, 4, 5)
    path = saved(
        RAW, array.itemsize, (5, 4, 3, 2), array.astype(order + kind).tobytes(), order, sizes
    )
    assert_array_equal(read_image(path, channel=1).voxels, array[1], strict=True)


@pytest.mark.parametrize(
    ("itemsize", "order", "stream", "voxels"),
    [
        (1, "<", [1, 7, 9, 130, 200], [7, 9, 200, 200, 200]),
        (1, "<", [128, 10, 37, 0b11_00_10_01, 0b11], [10, 11, 13, 13, 12, 11]),
        (2, "<", [1, 1, 2, 3, 0, 224, 0, 255], [513, 3, 65280, 65280]),
        (2, ">", [1, 1, 2, 3, 0, 224, 0, 255], [258, 768, 255, 255]),
        (2, "<", [0, 10, 0, 34, 0b100_101_11, 0b1_0000000], [10, 14, 13, 10]),
        (2, "<", [0, 10, 0, 82, 0b1000_1001, 0b1111_0000], [10, 18, 17, 10]),
        (2, "<", [0, 10, 0, 184, 0b10000_111, 0b11_000000], [10, 26, 11]),
    ],
)
def test_each_kind_of_run_decodes_as_worked_out_on_paper(saved, itemsize, order, stream, voxels):
    path = saved(PACKED, itemsize, (len(voxels), 1, 1, 1), bytes(stream), order)
    assert read_image(path).voxels.tolist() == [voxels]


@pytest.mark.parametrize(
    ("key", "itemsize", "width", "body"),
    [
        (RAW, 1, 4, bytes(3)),
        (RAW, 1, 4, bytes(5)),
        (RAW, 3, 1, bytes(3)),
        (PACKED, 1, 4, bytes([3, 1, 2])),
        (PACKED, 1, 4, bytes([130, 1])),
        (PACKED, 1, 4, bytes([255, 1])),
        (PACKED, 2, 1, bytes([223, 1])),
        (PACKED, 33, 1, bytes([0, 1])),
        (PACKED, 1, 2**32 - 1, bytes([255, 1])),
        (b"something else, 24 bytes", 1, 1, bytes(1)),
    ],
)
def test_voxels_that_do_not_fit_the_header_are_refused(saved, key, itemsize, width, body):
    with pytest.raises(InputError, match=r"a\.v3d"):
        read_image(saved(key, itemsize, (width, 1, 1, 1), body))


@given(st.sampled_from([1, 2]), st.integers(1, 40), st.binary(max_size=40))
def test_any_stream_gives_an_image_or_our_error(saved, itemsize, width, stream):
    with suppress(InputError):
        path = saved(PACKED, itemsize, (width, 1, 1, 1), stream)
        assert read_image(path).voxels.shape == (1, width)


@pytest.mark.parametrize("suffix", [".tif", ".v3draw", ".v3dpbd"])
@pytest.mark.parametrize("name", ["123stack16", "test_strip8"])
def test_real_twins_are_equal(real_data, name, suffix):
    twin = tifffile.imread(real_data / f"formats/{name}.tif")
    assert_array_equal(read_image(real_data / f"formats/{name}{suffix}").voxels, twin, strict=True)


def test_the_silkmoths_tracing_lies_on_its_decoded_neuron(real_data):
    voxels = read_image(real_data / "silkmoth/258.v3dpbd").voxels
    points = read_tracing(real_data / "silkmoth/258.swc").points
    assert voxels.shape == (330, 616, 1098)
    assert voxels[tuple(points.round().astype(int).T)].mean() > 1000 * voxels.mean()
