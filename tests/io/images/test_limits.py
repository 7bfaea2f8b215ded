import bz2
import gzip
import resource
import struct
import zlib
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from neurolight.errors import InputError
from neurolight.io import Image, read_image, write_image
from neurolight.io.images import limits, views
from neurolight.io.images.tiff import damage as tiff_limits

STACK = np.random.default_rng(0).integers(0, 256, (5, 6, 7), dtype=np.uint8)
NOISE = np.random.default_rng(0).bytes(2**17)


@contextmanager
def only_left(size, kind=resource.RLIMIT_AS):
    """Let this process take `size` bytes more than it holds."""
    before, used = resource.getrlimit(kind), psutil.Process().memory_info()
    held = used.vms if kind == resource.RLIMIT_AS else used.data
    resource.setrlimit(kind, (held + size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_the_guard_counts_what_is_left_under_a_ulimit(kind):
    with only_left(10**9, kind):
        limits.check_fits(Path("a.tif"), (100, 1000, 1000), 9)
        with pytest.raises(InputError, match=r"needs 1\.1 GB.* has 1\.0 GB for it; give less$"):
            limits.check_fits(Path("a.tif"), (100, 1000, 1000), 11, remedy="give less")


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces this limit")
@pytest.mark.parametrize(("encoding", "pack"), [("gzip", gzip.compress), ("bzip2", bz2.compress)])
def test_an_nrrd_is_unpacked_no_further_than_its_voxels(tmp_path, encoding, pack):
    header = f"NRRD0004\ntype: uint8\ndimension: 3\nsizes: 8 4 2\nencoding: {encoding}\n\n".encode()
    (tmp_path / "sound.nrrd").write_bytes(header + pack(bytes(64)))
    (tmp_path / "a.nrrd").write_bytes(header + pack(bytes(2**26), 1))
    assert read_image(tmp_path / "sound.nrrd").voxels.shape == (2, 4, 8)
    with only_left(2**25), pytest.raises(InputError, match="more voxels than its header says"):
        read_image(tmp_path / "a.nrrd")


@pytest.mark.parametrize(
    ("field", "message"),
    [(f"line skip: {10**15}", "lines to skip"), ("data file: .", "which is no file")],
)
def test_an_nrrd_that_could_be_read_for_ever_is_refused(tmp_path, field, message):
    header = f"NRRD0004\ntype: uint8\ndimension: 2\nsizes: 4 4\nencoding: raw\n{field}\n\n"
    (tmp_path / "a.nrrd").write_text(header)
    with pytest.raises(InputError, match=message):
        read_image(tmp_path / "a.nrrd")


def test_a_nifti_with_far_more_than_its_voxels_is_refused(tmp_path):
    write_image(tmp_path / "a.nii", Image(STACK))
    content = bytearray((tmp_path / "a.nii").read_bytes())
    (path := tmp_path / "a.nii.gz").write_bytes(gzip.compress(content + bytes(2**21)))
    with pytest.raises(InputError, match="more voxels than its header says"):
        read_image(path)
    struct.pack_into("<f", content, 108, 2**30)  # where the voxels start
    path.write_bytes(gzip.compress(content))
    with pytest.raises(InputError, match=r"limit of .* bytes of header"):
        read_image(path)


def chunked(path, shape, chunks, first_chunk=None):
    if path.suffix == ".zarr":
        packing = {"id": "zlib", "level": 1}
        zarr.create_array(
            path, shape=shape, chunks=chunks, dtype="u1", zarr_format=2, compressors=packing
        )
        if first_chunk:
            (path / "0.0.0").write_bytes(first_chunk)
        return path
    with h5py.File(path, "w") as file:
        layout = {"chunks": chunks, "maxshape": (None,) * 3, "compression": "gzip"}
        dataset = file.create_dataset("image", shape, "u1", **layout)
        if first_chunk:
            dataset.id.write_direct_chunk((0, 0, 0), first_chunk)
    return path


@pytest.mark.parametrize("name", ["a.h5", "a.zarr"])
@pytest.mark.parametrize(
    ("side", "chunk", "content", "message"),
    [
        (8, 1024, None, "a chunk exceeds its image"),
        (256, 1, None, "limit of 65,536 chunks under"),
        (8, 8, zlib.compress(NOISE), "more voxels than its header says"),
    ],
    ids=["huge", "tiny", "overfull"],
)
def test_chunks_that_cost_far_more_than_their_voxels_are_refused(
    tmp_path, name, side, chunk, content, message
):
    with pytest.raises(InputError, match=message):
        read_image(chunked(tmp_path / name, (side,) * 3, (chunk,) * 3, content))


@pytest.mark.parametrize("name", ["a.h5", "a.zarr"])
def test_a_small_image_may_have_a_tools_usual_chunks(tmp_path, name):
    path = chunked(tmp_path / name, (8, 8, 8), (64, 64, 64), zlib.compress(b"\7" * 64**3))
    assert_array_equal(read_image(path).voxels, np.full((8, 8, 8), 7))


def test_a_region_of_many_chunks_is_read_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(views, "_CHUNKS_A_SIDE", 2)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        view = views.View.of(file.create_dataset("image", data=STACK, chunks=(1, 2, 1)))
        assert_array_equal(view[1:5, 1:6, 2:7], STACK[1:5, 1:6, 2:7])


def test_a_tiff_whose_pages_form_a_ring_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_limits, "MOST_PAGES", 1000)
    tifffile.imwrite(path := tmp_path / "a.tif", np.zeros((120, 5, 6), np.uint8), metadata=None)
    content = bytearray(path.read_bytes())
    with tifffile.TiffFile(path) as tiff:
        struct.pack_into("<I", content, tiff.pages.next_page_offset, tiff.pages.first.offset)
    path.write_bytes(content)
    with pytest.raises(InputError, match="limit of 1,000 pages"):
        read_image(path)


def test_many_appended_pages_are_read_only_as_pages(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_limits, "_MOST_LOOSE_PAGES", 4)
    tifffile.imwrite(tmp_path / "whole.tif", STACK)
    for plane in STACK:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    with pytest.raises(InputError, match=r"limit of 4 pages that were appended.*a\.tif/pages"):
        read_image(tmp_path / "a.tif")
    for name in "a.tif/pages", "whole.tif":
        assert_array_equal(read_image(tmp_path / name).voxels, STACK)


def test_a_tiff_that_claims_a_huge_tile_or_countless_planes_is_refused(tmp_path):
    tifffile.imwrite(tiled := tmp_path / "a.tif", STACK[0], tile=(16, 16), compression="zlib")
    tifffile.imwrite(ome := tmp_path / "a.ome.tif", STACK, metadata={"axes": "ZYX"})
    with tifffile.TiffFile(tiled, mode="r+") as tiff:
        for name in "TileWidth", "TileLength":
            tiff.pages.first.tags[name].overwrite(2**15)
    tifffile.tiffcomment(ome, tifffile.tiffcomment(ome).replace('SizeT="1"', 'SizeT="9999999"'))
    for path, message in (tiled, "exceeds its image"), (ome, "planes in its OME header"):
        with pytest.raises(InputError, match=message):
            read_image(path)
