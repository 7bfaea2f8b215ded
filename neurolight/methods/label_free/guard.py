"""What a network has gained on the first labels, estimated without any true label.

Both are traced. What the network has lost of the first tree counts against it, and so does what it
adds on wide things, such as other cells. Thin additions count for it, less those that noise would
give. Their length is measured on the image's negative, which has the same noise and texture and no
neurite.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import torch
from scipy.special import expit, logit
from torch import Tensor, nn

from neurolight.arrays import Floats, Mask, Volume
from neurolight.errors import InputError
from neurolight.inference.prediction import TiledPrediction
from neurolight.io import Image
from neurolight.methods.label_free.fading import smoothed_height, too_wide
from neurolight.methods.label_free.labels import TOO_FULL
from neurolight.methods.network_method import NetworkMethod
from neurolight.morphology import ArborTracer, Tree
from neurolight.morphology.matching import match_lengths
from neurolight.progress import silenced
from neurolight.volumes.tiles import Tile, blend

JUDGED = 8
"""A round is judged on up to so many train volumes."""

SHIFTS = -2.4, -1.2, 0.0, 1.2, 2.4
"""What may be added to the network's logits, so that a probability of 0.5 divides them best."""

_SKEW = 1.5
"""Real noise has more bright specks than its negative, and so gives more false length."""

_MOST_NOISE, _TOLERANCE = 0.01, 6.0


class Guard(nn.Module):
    """The judgement of the last round, which is saved with its weights.

    Attributes:
        shift: Is added to the network's logits.
        gain: The length that the network then gains, as a share of the first labels'. It is at
            least -1.
    """

    shift: float = 0.0
    gain: float = 0.0

    @property
    def has_lost(self) -> bool:
        return self.gain < 0

    def adopt(self, lengths: Floats) -> None:
        """Take the best shift, by the sum of `gains` over some volumes."""
        shares = lengths[:-1] / max(lengths[-1], 1)
        self.gain = max(float(shares.max()), -1)
        self.shift = SHIFTS[shares.argmax()] if self.gain > -0.99 else 0.0

    # These are no buffers, which a moving average of the weights would take in.

    def get_extra_state(self) -> Tensor:
        return torch.tensor([self.shift, self.gain], dtype=torch.float64)

    def set_extra_state(self, state: Tensor) -> None:
        self.shift, self.gain = state.tolist()

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        """Weights that no guard has judged are taken as they are."""
        unjudged = Guard().state_dict(prefix=prefix)
        super()._load_from_state_dict(unjudged | state, prefix, *args)


def gains(method: NetworkMethod, image: Image, first: Mask, ignore: Mask | None) -> Floats:
    """The length that the method gains at each of `SHIFTS`, and last that of the first labels."""

    def trace(probability: Volume) -> Tree:
        with silenced("neurolight.filters"):
            return ArborTracer().trace(probability, image.spacing, threshold=0.5)

    normalised = torch.from_numpy(method.preprocessing.normalised(image.voxels)[...])
    wide = too_wide(smoothed_height(normalised[None, None]))[0, 0].numpy()
    not_thin = wide if ignore is None else wide | ignore
    known = trace(first)
    # A flood, or a tangle that is too large to trace or match, loses the whole volume.
    lengths = np.full(len(SHIFTS), -known.length)
    logits, of_noise = logit(method.predict_volume(image)), logit(_of_negative(method, image))
    for number, shift in enumerate(SHIFTS):
        marked, by_noise = (logits > -shift).mean(), (of_noise > -shift).mean()
        if marked > TOO_FULL or by_noise > _MOST_NOISE:
            break
        with suppress(InputError):
            tree = trace(expit(logits + shift))
            whole, thin = (match_lengths(known, tree, x, _TOLERANCE) for x in (ignore, not_thin))
            lost, added = whole.gold - whole.matched, whole.test - whole.matched
            mined = thin.test - thin.matched
            # Specks that are too short for a tree of their own still become twigs of a neurite.
            twigs = whole.test * by_noise / marked if marked else 0
            false = max(_SKEW * trace(expit(of_noise + shift)).length, twigs)
            lengths[number] = (mined - false) - false - (added - mined) - lost
    return np.append(lengths, known.length)


def _of_negative(method: NetworkMethod, image: Image) -> Volume:
    def predict_tile(block: Volume, tile: Tile) -> Volume:
        space = tuple(range(-len(tile.region), 0))
        middle, least = np.median(block, space, keepdims=True), block.min(space, keepdims=True)
        return method.predict_tile(np.maximum(2 * middle - block, least), tile)

    negative = TiledPrediction(image, method.preprocessing, method.tiles, predict_tile)
    return blend(image.voxels.shape, negative.tiles, negative.of_tiles(image.channels))
