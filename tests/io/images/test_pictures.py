import imagecodecs
import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from neurolight import InputError
from neurolight.io import read_image, read_mask

GREY = np.add.outer(np.arange(0, 120, 10), np.arange(0, 80, 5)).astype(np.uint8)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
def test_grey_is_grey_however_it_was_saved(tmp_path, mode):
    PIL.Image.fromarray(GREY).convert(mode).save(tmp_path / "a.png")
    assert_array_equal(read_image(tmp_path / "a.png").voxels, GREY, strict=True)


def test_a_jpeg_is_read_and_its_dots_per_inch_are_no_spacing(tmp_path):
    PIL.Image.fromarray(GREY).save(tmp_path / "a.JPG", quality=98, dpi=(72, 72))
    image = read_image(tmp_path / "a.JPG")
    assert_allclose(image.voxels.astype(int), GREY, atol=3)
    assert image.spacing is None


def test_sixteen_bit_colours_keep_their_bits_and_need_a_channel(tmp_path):
    colours = np.stack([GREY * np.uint16(n) for n in (1, 9, 300)], axis=-1)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(colours))
    assert_array_equal(read_image(tmp_path / "a.png", channel=1).voxels, colours[..., 1])
    with pytest.raises(InputError, match="--channel"):
        read_image(tmp_path / "a.png")


def test_masks_of_one_bit_or_of_a_palette_stack_from_a_folder(tmp_path):
    mask = GREY > 90
    indexed = PIL.Image.fromarray(mask.astype(np.uint8), "P")
    indexed.putpalette([0, 0, 0, 128, 0, 0])
    for name, picture in {"bits": PIL.Image.fromarray(mask), "palette": indexed}.items():
        (tmp_path / name).mkdir()
        for z in range(3):
            picture.save(tmp_path / name / f"{z}.png")
        assert_array_equal(read_mask(tmp_path / name), [mask] * 3)
