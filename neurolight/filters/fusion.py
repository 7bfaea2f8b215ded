"""An image enhanced by a network's probability map (Huang et al. 2020, Eq. 6; DDeep3M+, Eq. 7)."""

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Volume
from neurolight.errors import InputError
from neurolight.filters.background import Background
from neurolight.filters.stacks import as_stack


def fuse(image: Volume, probability: Volume, *, image_weight: float = 0.7) -> NDArray[np.float32]:
    """Blend `image` with `probability` scaled to the image's maximum.

    Args:
        probability: From 0 to 1, of the image's shape.
        image_weight: The paper's delta, which it sets between 0.6 and 0.8.
    """
    if probability.shape != image.shape:
        raise InputError(
            f"the probability map has shape {probability.shape} and the image {image.shape}; "
            "give the map that was predicted from this image"
        )
    low, high = float(probability.min()), float(probability.max())
    if not 0 <= low <= high <= 1:
        raise InputError(f"the probability map runs from {low:g} to {high:g}; scale it to 0..1")
    if not 0 <= image_weight <= 1:
        raise InputError(f"image_weight is {image_weight}; give a value from 0 to 1")
    # Counting from a negative minimum keeps the map's weight in signed or standardised images.
    brightest = float(np.nanmax(image)) - min(float(np.nanmin(image)), 0)
    fused = np.multiply(probability, (1 - image_weight) * brightest, dtype=np.float32)
    fused += np.multiply(image, image_weight, dtype=np.float32)
    return fused


def screen_and_fuse(
    image: Volume,
    probability: Volume,
    *,
    alpha: float = 0.8,
    beta: float = 0.2,
    delta: float | None = 2,
) -> NDArray[np.float32]:
    """(alpha I + beta R P) / (alpha + beta) where 255 P > delta, and 0 elsewhere.

    P is the probability. I is the image minus its background, since zeroing by P would otherwise
    cut a bright background into shapes that pass for neurites. R is the range of I, counted from
    its minimum if that is negative and otherwise from 0.

    Args:
        probability: From 0 to 1, of the image's shape.
        delta: On the paper's scale, where probabilities run from 0 to 255. With None, nothing is
            set to 0.
    """
    if not (alpha >= 0 and beta >= 0 and 0 < alpha + beta < np.inf):
        raise InputError(f"alpha is {alpha} and beta {beta}; give weights of 0 or more, not both 0")
    if delta is not None and not 0 <= delta < 255:
        raise InputError(f"delta is {delta}; give a value from 0 to under 255")
    stack, _ = as_stack(image, None)
    contrast = Background.under(stack).subtracted(stack, slice(None)).reshape(image.shape)
    fused = fuse(contrast, probability, image_weight=alpha / (alpha + beta))
    if delta is not None:
        fused *= probability > delta / 255
    return fused
