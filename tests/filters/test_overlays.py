import io

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from neurolight.filters.overlays import find_overlays
from neurolight.morphology import ArborTracer, PathTracer, ThinningTracer

BAR = (14, 146, 63, 149)


def photographed(light, blur=1.0):
    noise = np.random.default_rng(0).normal(0, 3, light.shape)
    return np.clip(60 + ndimage.gaussian_filter(light, blur) + noise, 0, 255).astype(np.uint8)


def neurite():
    light = np.zeros((160, 200))
    light[59:62, 30:170] = 50
    return light


def exported(*, ink=255, bar=BAR, text="20 um", box=None, ticks=False, quality=None):
    image = Image.fromarray(photographed(neurite()))
    draw = ImageDraw.Draw(image)
    if box is not None:
        draw.rectangle((8, 122, 70, 154), fill=box)
    if bar:
        draw.rectangle(bar, fill=ink)
    for x in (14, 62) if ticks else ():
        draw.rectangle((x, 143, x + 1, 152), fill=ink)
    draw.text((18, 126), text, fill=ink, font=ImageFont.load_default(13))
    if quality:
        image.save(file := io.BytesIO(), "JPEG", quality=quality)
        image = Image.open(file)
    return np.array(image)


def covered(stack):
    mask = np.zeros(stack.shape, bool)
    for overlay in find_overlays(stack):
        mask[overlay] = True
    return mask


@pytest.mark.parametrize("quality", [None, 75])
@pytest.mark.parametrize(
    "style",
    [
        {},
        {"text": ""},
        {"text": "", "bar": (180, 90, 183, 140)},
        {"text": "00:35", "bar": None},
        {"ink": 0},
        {"ink": 130},
        {"ticks": True},
        {"ink": 0, "box": 255},
    ],
    ids=str,
)
def test_bars_and_text_are_found_and_the_neurite_is_not(style, quality):
    drawn = np.abs(exported(**style).astype(int) - photographed(neurite())) > 30
    mask = covered(exported(**style, quality=quality)[None])[0]
    assert mask[drawn].all()
    assert not mask[:80].any()


@pytest.mark.parametrize("planes", [[1], [0, 1, 2]])
def test_only_the_planes_that_bear_an_overlay_lose_it(planes):
    stack = np.stack([photographed(neurite())] * 3)
    stack[planes] = exported()
    assert np.flatnonzero(covered(stack).any(axis=(1, 2))).tolist() == planes


@pytest.mark.parametrize("brightness", [300, 3000])
@pytest.mark.parametrize("thickness", [1, 4])
def test_a_straight_saturated_neurite_is_no_bar(brightness, thickness):
    light = neurite()
    light[146 : 146 + thickness, 14:64] = brightness
    assert not find_overlays(photographed(light)[None])


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize("other", [0, 100, 200])
def test_a_bar_in_a_drawing_is_no_overlay(other, noise):
    image = np.zeros((1, 160, 200))
    image[0, 146:150, 14:64], image[0, 59:62, 30:170] = 200, other
    assert not find_overlays(image + np.random.default_rng(0).normal(0, noise, image.shape))


@pytest.mark.parametrize("tracer", [ArborTracer(), PathTracer(), ThinningTracer()])
def test_a_dim_neurite_is_traced_as_it_is_without_the_bar(tracer):
    tree = tracer.trace(exported(quality=85))
    assert len(tree.roots) == 1
    assert tree.length == pytest.approx(tracer.trace(photographed(neurite())).length, rel=0.05)
