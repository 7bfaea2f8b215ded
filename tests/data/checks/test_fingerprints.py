import io

import numpy as np
import PIL.Image
import pytest

from neurolight.data.checks.fingerprints import Fingerprints, fingerprint
from neurolight.simulation import make_phantom


def unit(image):
    return (image - image.min()) / np.float32(np.ptp(image))


def as_jpeg(image):
    PIL.Image.fromarray((255 * unit(image)).astype("u1")).save(file := io.BytesIO(), "JPEG")
    return np.array(PIL.Image.open(file))


COPIES = {
    "float32": lambda image: image.astype("f4"),
    "from 0 to 1": unit,
    "8 bits": lambda image: (255 * unit(image)).round().astype("u1"),
    "gamma": lambda image: np.sqrt(unit(image)),
    "negative": lambda image: image.max() - image,
    "jpeg": as_jpeg,
}


@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_is_found_among_other_images(copy):
    images = [make_phantom((96, 96), seed=seed).image for seed in range(6)]
    known = [fingerprint(image) for image in images]
    assert Fingerprints(known).like(fingerprint(COPIES[copy](images[2]))) == [known[2]]


def test_fields_that_share_a_cameras_faults_and_a_scale_bar_are_not_copies():
    rng = np.random.default_rng(0)
    y, x = np.indices((256, 256))
    shared = 300 - 0.01 * ((y - 128) ** 2 + (x - 128) ** 2) + rng.normal(0, 20, 256)
    shared[rng.integers(256, size=20), rng.integers(256, size=20)] = 4000
    shared[230:235, 20:90] = 4000
    first, second = (fingerprint(shared + rng.normal(0, 3, shared.shape)) for _ in range(2))
    assert Fingerprints([first]).like(second) == []


def test_a_blank_image_has_no_fingerprint():
    assert fingerprint(np.full((4, 32, 32), 7)) is None
    assert Fingerprints([None]).like(None) == []


def test_a_fingerprint_stays_what_stored_results_hold():
    volume = np.arange(20 * 24 * 24).reshape(20, 24, 24) ** 3 % 251
    assert fingerprint(volume) == (
        "3f345c-81896a4c547aa92342f51105ca864778d73ee25bcd691e20b622c9d695a65944"
    )
