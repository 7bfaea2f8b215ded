"""The papers' augmentations, and a user's further MONAI transforms."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from monai import transforms
from monai.data import get_track_meta, set_track_meta
from monai.networks.layers import gaussian_1d
from monai.utils import convert_to_tensor
from torch import Tensor

from neurolight.data.seeding import seeded
from neurolight.errors import InputError, describe_failure, require_at_least, require_fraction


@dataclass(frozen=True)
class Augmentation:
    """Random changes to a training cube, each made to half of the cubes. 0 turns one off.

    Intensities are in standard deviations of the volume.

    Attributes:
        flip: Mirror in y and in x.
        flip_z: Mirror in z.
        rotate: Turn by quarters in the plane. It needs cubes that are square there.
        gain: Multiply by a factor within 1 ± gain.
        offset: Add a value within ± offset.
        noise: Add Gaussian noise of up to this standard deviation.
        blur: Smooth in the plane with a Gaussian of up to this many pixels.
        zoom: Stretch each axis by a factor of its own within 1 ± zoom, which is at most 0.5.
    """

    flip: bool = True
    flip_z: bool = True
    rotate: bool = True
    gain: float = 0.3
    offset: float = 0.3
    noise: float = 0.0
    blur: float = 0.0
    zoom: float = 0.0

    def __post_init__(self) -> None:
        require_at_least(0, "data.augmentation", **asdict(self))
        require_fraction("data.augmentation", gain=self.gain)
        if self.zoom > 0.5:
            raise InputError(f"data.augmentation.zoom is {self.zoom}; give 0 to 0.5")

    def transform(self, axes: int) -> transforms.Compose:
        """A transform of {"image", "masks"}, each (channels, *space) with `axes` axes of space."""
        both = "image", "masks"
        mirrored = [-2, -1] * self.flip + [-3] * (self.flip_z and axes == 3)
        steps: list[transforms.MapTransform] = [_RandOriented(mirrored, self.rotate)]
        if self.zoom:
            factors = [1 - self.zoom] * axes, [1 + self.zoom] * axes
            modes = "trilinear" if axes == 3 else "bilinear", "nearest-exact"
            steps.append(transforms.RandZoomd(both, 0.5, *factors, modes, "symmetric"))
        if self.blur:
            # MONAI's x, y and z are the first, second and third axes.
            sigmas = [(0.0, 0.0)] * (axes - 2) + [(0.0, self.blur)] * (5 - axes)
            steps.append(_RandBlurred("image", sigmas[0], sigmas[1], sigmas[2], prob=0.5))
        if self.noise:
            steps.append(_RandNoised("image", 0.5, std=self.noise))
        if self.gain:
            steps.append(transforms.RandScaleIntensityd("image", self.gain, prob=0.5))
        if self.offset:
            steps.append(transforms.RandShiftIntensityd("image", self.offset, prob=0.5))
        return transforms.Compose(steps)


def augment(
    transform: transforms.Compose, sample: dict[str, Tensor], rng: np.random.Generator
) -> dict[str, Tensor]:
    """Apply `transform` with draws from `rng`.

    MONAI's own seeding, and its record of each step, would take longer than the steps.
    """
    state, tracks = np.random.RandomState(rng.bit_generator), get_track_meta()
    set_track_meta(False)
    try:
        for step in transform.transforms:
            if isinstance(step, transforms.Randomizable):
                step.set_random_state(state=state)
            sample = step(sample)
    finally:
        set_track_meta(tracks)
    return sample


class FurtherTransforms:
    """Dictionary transforms of a cube's `image` and `label`, each (channels, *space) in float32.

    The ignore mask follows the label: it goes through them in its place, with the same draws.
    """

    def __init__(self, steps: Sequence[transforms.Transform]) -> None:
        self._steps = steps
        for step in _leaves(steps):
            _check_keys(step)

    def __call__(self, sample: dict[str, Tensor], rng: np.random.Generator) -> dict[str, Tensor]:
        if not self._steps:
            return sample
        seed, masks = int(rng.integers(1 << 32)), sample["masks"].bool()
        (image, label), ignore = self._apply(sample["image"], masks[:1], seed), masks[1:]
        if ignore.any():
            _, ignore = self._apply(sample["image"], ignore, seed)
        return {"image": image, "masks": torch.cat([label, ignore])}

    def _apply(self, image: Tensor, mask: Tensor, seed: int) -> tuple[Tensor, Tensor]:
        sample: Any = {"image": image.clone(), "label": mask.float()}
        shapes, state = {key: x.shape for key, x in sample.items()}, np.random.RandomState(seed)
        # Some draw from the global generators, and not from MONAI's own.
        with seeded(seed):
            for step in self._steps:
                if isinstance(step, transforms.Randomizable):
                    step.set_random_state(state=state)
                try:
                    sample = step(sample)
                except Exception as error:
                    cause = describe_failure(error.__cause__ or error)
                    raise _refusal(step, f"fails on a cube: {cause}") from error
                if not isinstance(sample, dict):
                    raise _refusal(step, "does not return one sample; data.cube does the cropping")
        for key, shape in shapes.items():
            if (found := tuple(sample[key].shape)) != shape:
                raise InputError(
                    f"data.transforms: they turn the {key} from {tuple(shape)} to {found}; "
                    "keep its shape, which data.cube sets"
                )
        image, mask = (convert_to_tensor(sample[key], torch.float32) for key in shapes)
        return image, mask > 0.5


def _leaves(steps: Sequence[Any]) -> Iterator[Any]:
    for step in steps:
        yield from _leaves(step.transforms) if isinstance(step, transforms.Compose) else [step]


def _check_keys(step: Any) -> None:
    module = type(step).__module__
    if not isinstance(step, transforms.MapTransform):
        if module.startswith("monai."):
            raise _refusal(step, f"takes one array; use {type(step).__name__}d, with keys")
        return
    keys = set(step.keys)
    if (unknown := keys - {"image", "label"}) and not step.allow_missing_keys:
        raise _refusal(step, f"has the key {unknown.pop()!r}; a cube has 'image' and 'label'")
    moves = module.startswith(("monai.transforms.spatial", "monai.transforms.croppad"))
    moves &= not isinstance(step, transforms.RandSimulateLowResolutiond)
    moves |= isinstance(step, transforms.RandSmoothDeformd)
    if moves and not keys >= {"image", "label"}:
        raise _refusal(step, "would move the image and the label apart; give it both keys")


def _refusal(step: Any, problem: str) -> InputError:
    return InputError(f"data.transforms: {type(step).__name__} {problem}")


# MONAI's own make several passes over a cube for each step, and bound a GPU's supply of cubes.
# These take the same draws, and give the same cubes but for the noise's values.


class _RandOriented(transforms.RandomizableTransform, transforms.MapTransform):
    """`RandFlipd` along each of some axes and then `RandRotate90d` in the plane, in one pass."""

    def __init__(self, mirrored: Sequence[int], turns: bool) -> None:
        transforms.MapTransform.__init__(self, ("image", "masks"))
        self._mirrored, self._turns = mirrored, turns

    def __call__(self, data: Any) -> Any:
        flips = {axis for axis in self._mirrored if self.R.rand() < 0.5}
        turns = (self.R.randint(3) + 1) * (self.R.rand() < 0.5) if self._turns else 0
        # A turn is some flips and, if it is odd, a transposition.
        flips ^= [set(), {-1}, {-2, -1}, {-2}][turns]
        cubes = {key: convert_to_tensor(data[key]) for key in self.keys}
        cubes = {key: x.flip([*flips]) if flips else x for key, x in cubes.items()}
        return data | {key: x.mT if turns % 2 else x for key, x in cubes.items()}


class _RandBlurred(transforms.RandGaussianSmoothd):
    """In the plane only, as a sum of shifted copies. A convolution of one channel is slow."""

    def __call__(self, data: Any) -> Any:
        self.randomize(None)
        if not self._do_transform:
            return data
        (drawn := self.rand_smooth).randomize(None)
        image = convert_to_tensor(data["image"], torch.float32)
        sigmas = (drawn.x, drawn.y, drawn.z)[: image.ndim - 1]
        for axis in -2, -1:
            kernel = gaussian_1d(torch.tensor(sigmas[axis]))
            middle, *tail = kernel[len(kernel) // 2 :].tolist()
            blurred, side = image * middle, image.shape[axis]
            for shift, weight in enumerate(tail[: side - 1], 1):
                for to, start in (shift, 0), (0, shift):
                    shifted = image.narrow(axis, start, side - shift)
                    blurred.narrow(axis, to, side - shift).add_(shifted, alpha=weight)
            image = blurred
        return data | {"image": image}


class _RandNoised(transforms.RandGaussianNoised):
    """With torch's normal numbers, which come several times as fast as NumPy's legacy ones."""

    def __call__(self, data: Any) -> Any:
        self.randomize(None)
        if not self._do_transform:
            return data
        generator = torch.Generator().manual_seed(self.R.randint(1 << 31))
        noise = torch.randn(data["image"].shape, generator=generator)
        noise *= self.R.uniform(0, self.rand_gaussian_noise.std)
        return data | {"image": noise.add_(data["image"])}
