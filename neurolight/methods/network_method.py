"""What every method with a network shares: tiling, streaming and export."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from operator import le
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from neurolight.arrays import Volume
from neurolight.data import CubeDataModule
from neurolight.errors import InputError, describe_failure, require_fraction
from neurolight.filters import fuse
from neurolight.inference import Tiler
from neurolight.inference.prediction import TiledPrediction
from neurolight.io import Image, LazyImage
from neurolight.io.images.image import channels_text
from neurolight.memory import memory_bytes
from neurolight.methods.method import Method
from neurolight.networks import Network, fast_layout, safe_convolutions, to_fast_layout
from neurolight.networks.network import main_logits
from neurolight.networks.packing import packed_channels
from neurolight.volumes.blocks import AnyVolume
from neurolight.volumes.tiles import Tile, blend

log = logging.getLogger(__name__)

_BYTES_TO_FUSE = 24
_LIBRARIES = ("monai.", "segmentation_models_pytorch.")


class NetworkMethod(Method):
    """A method that predicts with a network. Subclass it to train in a way of your own.

    A subclass writes `training_step` and `configure_optimizers`, as for any `LightningModule`.
    Its `forward` maps normalised images, (N, channels, *space), to logits of (N, 1 or 2, *space).
    That is all that scoring, tiling, streaming and export call, so override it if prediction
    needs more than `network`.

    Args:
        tiler: Cuts a volume into tiles. By default a tile has the training cube's size if the
            network pools over its whole input, or if it is not a `neurolight.networks.Network`,
            since no other size is then known to fit it or to suit its norms.
        image_weight: If given, what is traced is the image fused with the probability, in which
            the image has this weight (Huang et al. 2020, Eq. 6).

    Attributes:
        streams: Whether its prediction is that of its tiles, as streaming and export need. It is
            false in a subclass that replaces `predict_volume`, unless that subclass sets it.
    """

    resamples = True
    streams: bool = True

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        nearest = next(
            base for base in cls.__mro__ if {"streams", "predict_volume"} & {*vars(base)}
        )
        if "streams" not in vars(nearest):
            cls.streams = False

    def __init__(
        self,
        network: nn.Module,
        *,
        tiler: Tiler = Tiler(),
        threshold: float | None = None,
        image_weight: float | None = None,
    ) -> None:
        super().__init__(threshold=threshold)
        self.network = to_fast_layout(network)
        self._is_guarded = False
        self._part: tuple[int, ...] | None = None
        self.tiler = tiler
        require_fraction("model", image_weight=image_weight)
        self.image_weight = image_weight
        takes_any_size = isinstance(network, Network) and not network.sees_whole_tile
        self.size_multiple = cast(Network, network).size_multiple if takes_any_size else None

    def adopt_settings(self, *, cube: tuple[int, ...], **others: Any) -> None:
        super().adopt_settings(cube=cube, **others)
        self.tiler.check(len(cube))
        if isinstance(self.network, Network):
            try:
                self.network.check_shape((1, self.network.in_channels, *cube))
            except InputError as error:
                raise InputError(f"data.cube does not fit the network: {error}") from error
        self.tiler = self.tiler.suited_to(cube, self.size_multiple)

    def adopt_preprocessing(self, data: CubeDataModule) -> None:
        super().adopt_preprocessing(data)
        count, taken = self.in_channels, getattr(self.network, "in_channels", None)
        # Only in our networks is that attribute sure to mean the image's channels.
        is_binding = isinstance(self.network, Network) or (count > 1 and isinstance(taken, int))
        if is_binding and taken != count:
            raise InputError(
                f"{data.manifest}: gives {_counted(count)} of each image, but the network takes "
                f"{taken}; set model.network.in_channels to {count}, or name {taken} in the "
                "column 'channel'"
            )

    def _applies_preprocessing(self, cube: tuple[int, ...]) -> bool:
        return self.streams or super()._applies_preprocessing(cube)

    @property
    def in_channels(self) -> int:
        """The number of channels that it was trained on."""
        return len(self.preprocessing.channels or [0])

    def forward(self, images: Tensor) -> Tensor:
        """The logits. In training, a network with deep supervision gives all its outputs."""
        try:
            with self._kernels():
                output = self.network(self._laid_out(images))
        except (RuntimeError, ValueError, ImportError) as error:
            # A fault in the user's own class, or a full GPU, is best shown with its traceback.
            is_theirs = type(self.network).__module__.startswith(_LIBRARIES)
            if not is_theirs or isinstance(error, torch.OutOfMemoryError):
                raise
            raise InputError(
                f"model.network: {type(self.network).__name__} fails on a batch of shape "
                f"{tuple(images.shape)}: {describe_failure(error)}"
            ) from error
        return output if self.training else main_logits(self.network, output)

    def predict_volume(self, image: Image) -> Volume:
        prediction = self.tiled_prediction(image)
        return blend(image.voxels.shape, prediction.tiles, prediction.of_tiles(image.channels))

    def tiled_prediction(self, image: Image | LazyImage) -> TiledPrediction:
        """The image's tiles, and the way to predict each."""
        taken = self.network.in_channels if isinstance(self.network, Network) else self.in_channels
        if (count := len(image.channels)) != taken:
            known = self.preprocessing.channels
            raise InputError(
                f"the image is read with {_counted(count)}, but the network takes {taken}"
                f"{f' and was trained on {channels_text(known)}' if known else ''}; "
                f"name {taken} with --channel (in a manifest, the column channel)"
            )
        return TiledPrediction(image, self.preprocessing, self.tiles, self.predict_tile)

    def tiles(self, shape: tuple[int, ...]) -> list[Tile]:
        """Where the network is run on a volume of this shape."""
        sides = self.size_multiple or self.tiler.tile
        if sides is None:
            raise InputError("give the tiler a tile size that this network takes")
        if len(sides) != len(shape):
            raise InputError(f"the network takes {len(sides)}D images, not one of shape {shape}")
        return self.tiler.tiles(shape, self.size_multiple)

    def predict_tile(self, block: Volume, tile: Tile) -> Volume:
        """The probability of one tile, from its normalised voxels.

        If the device's memory runs out, this and all later tiles are predicted in parts.
        """
        space = block.shape[-len(tile.region) :]
        if self._part is None or all(map(le, space, self._part)):
            with suppress(torch.OutOfMemoryError):
                return self._predict_whole_tile(block, tile)
            self._part = self._halved(space)
        parts = replace(self.tiler, tile=self._part).tiles(space, self.size_multiple)
        channels = (slice(None),) * (block.ndim - len(space))
        whole = blend(space, parts, lambda p: self.predict_tile(block[channels + p.region], p))
        return np.pad(whole, tile.padding)

    def _halved(self, sides: tuple[int, ...]) -> tuple[int, ...]:
        """The tile's sides, halved along the longest axis that allows it."""
        steps = self.size_multiple or sides
        halves = [n // 2 // step * step for n, step in zip(sides, steps, strict=True)]
        if not any(halves):
            raise InputError(
                f"the GPU's memory has run out on a tile of {list(sides)}, which cannot be halved; "
                "lower model.tiler.tile if the network allows it, or set trainer.accelerator to cpu"
            )
        axis = halves.index(max(halves))
        grown = [n + -n % step for n, step in zip(sides, steps, strict=True)]
        part = *grown[:axis], halves[axis], *grown[axis + 1 :]
        log.warning("The GPU's memory has run out, so tiles are now cut to %s.", list(part))
        return part

    def _predict_whole_tile(self, block: Volume, tile: Tile) -> Volume:
        predict = partial(self.tiler.predict_tile, self, block, tile, self.size_multiple)
        if self.tiler.skip_empty and self.preprocessing.normalisation != "mean_variance":
            predict = partial(predict, standardised=self.preprocessing.standardised(block))
        probability = predict()
        if np.isnan(probability.sum()):
            raise self._diverged("the network predicts NaN")
        return probability

    def fused(self, image: Image | LazyImage, probability: AnyVolume) -> Volume | None:
        if self.image_weight is None:
            return None
        if probability.size * _BYTES_TO_FUSE > memory_bytes():
            raise InputError(
                "the image is too large to fuse with its probability in memory; trace the "
                "probability alone, with --model.image_weight null"
            )
        return fuse(image.voxels[...], probability[...], image_weight=self.image_weight)

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.network.parameters())

    def _kernels(self) -> AbstractContextManager[object]:
        if self._is_guarded or self.device.type != "cpu":
            return nullcontext()
        # A compiler chooses its own kernels, and gives up on a function that holds other contexts.
        is_plain = torch.compiler.is_compiling() or not self.cpu_tuning
        return safe_convolutions() if is_plain else _safe_and_packed()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """For a compiled call. torch 2.8 cannot enter `safe_convolutions` within one."""
        self._is_guarded = True
        try:
            with safe_convolutions() if self.device.type == "cpu" else nullcontext():
                yield
        finally:
            self._is_guarded = False

    def _laid_out(self, images: Tensor) -> Tensor:
        return images.to(self.device, memory_format=fast_layout(images.ndim))

    @staticmethod
    def _diverged(symptom: str) -> InputError:
        return InputError(
            f"training has diverged: {symptom}; lower model.optimizer.lr, "
            "or set trainer.gradient_clip_val, or set trainer.precision to 32-true"
        )


@contextmanager
def _safe_and_packed() -> Iterator[None]:
    # Each context slows every call that passes it. The guard only concerns gradients, and as the
    # inner one it is spared packing's own calls.
    with packed_channels(), safe_convolutions() if torch.is_grad_enabled() else nullcontext():
        yield


def _counted(channels: int) -> str:
    return "1 channel" if channels == 1 else f"{channels} channels"
