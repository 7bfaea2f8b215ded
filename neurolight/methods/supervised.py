"""A network trained on labelled cubes."""

import logging
from functools import partial
from typing import cast

import numpy as np
import torch
from lightning.pytorch.cli import OptimizerCallable
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from neurolight.arrays import Volume
from neurolight.data import Cube, CubeDataModule
from neurolight.errors import InputError, require_fraction
from neurolight.filters import fuse
from neurolight.inference import Tiler
from neurolight.inference.prediction import TiledPrediction
from neurolight.io import Image, LazyImage
from neurolight.io.image import channels_text
from neurolight.io.limits import memory_bytes
from neurolight.losses import AuxiliaryLoss, DiceCrossEntropy, Loss
from neurolight.methods.evaluation import Evaluation
from neurolight.methods.method import Method
from neurolight.methods.schedules import Cosine, Schedule
from neurolight.morphology import Tree
from neurolight.networks import Network, fast_layout, safe_convolutions, to_fast_layout
from neurolight.networks.packing import packed_channels
from neurolight.volumes.blocks import AnyVolume
from neurolight.volumes.tiles import Tile, blend

log = logging.getLogger(__name__)

_BYTES_TO_FUSE = 24


class Supervised(Method):
    """Trains any network that maps (N, channels, *space) to logits of (N, 1 or 2, *space).

    Args:
        loss: By default, Dice plus cross-entropy.
        auxiliary: A further loss on the encoder's output, such as VCV-RL's `VoxelSimilarity`.
        optimizer: Its weight decay leaves out biases and the scales of norms.
        tiler: The default tile is the training cube for a network that pools over all of it.
            So it is for one that is not a `neurolight.networks.Network`: no other size is known
            to fit it, or to suit its norms.
        image_weight: If given, what is traced is the image fused with the probability, in which
            the image has this weight (Huang et al. 2020, Eq. 6).
    """

    resamples = True

    def __init__(
        self,
        network: nn.Module,
        *,
        loss: Loss | None = None,
        auxiliary: AuxiliaryLoss | None = None,
        optimizer: OptimizerCallable = torch.optim.AdamW,
        schedule: Schedule = Cosine(warmup=0.05),
        tiler: Tiler = Tiler(),
        threshold: float | None = None,
        image_weight: float | None = None,
    ) -> None:
        super().__init__(threshold=threshold)
        self.network = to_fast_layout(network)
        self.loss = DiceCrossEntropy() if loss is None else loss
        self.auxiliary = auxiliary
        if auxiliary is not None:
            if not isinstance(network, Network):
                raise InputError(
                    f"model.auxiliary needs the encoder's output, which {type(network).__name__} "
                    "does not offer; subclass neurolight.networks.Network"
                )
            auxiliary.attach(network.code_channels)
        optimizer([torch.zeros(1, 1, requires_grad=True)])  # refuses bad settings before any work
        self.make_optimizer = optimizer
        self.schedule = schedule
        self.tiler = tiler
        require_fraction("model", image_weight=image_weight)
        self.image_weight = image_weight
        takes_any_size = isinstance(network, Network) and not network.sees_whole_tile
        self.size_multiple = cast(Network, network).size_multiple if takes_any_size else None

    def adopt_settings(self, *, cube: tuple[int, ...], evaluation: Evaluation) -> None:
        super().adopt_settings(cube=cube, evaluation=evaluation)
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

    @property
    def in_channels(self) -> int:
        """The number of channels that it was trained on."""
        return len(self.preprocessing.channels or [0])

    def forward(self, images: Tensor) -> Tensor:
        with safe_convolutions(), packed_channels():
            return self.network(self._laid_out(images))

    def compute_loss(self, cubes: Cube, *, progress: float = 0.0) -> Tensor:
        """The loss of one batch, when the share `progress` of the run is done."""
        images, masks = cubes["image"], (cubes["label"], cubes["ignore"])
        if not isinstance(self.network, Network):
            return self.loss(self(images), *masks)
        with safe_convolutions(), packed_channels():
            features = self.network.encode(self._laid_out(images))
            outputs = self.network.weighted_logits(features)
        terms = [weight * self.loss(logits, *masks) for weight, logits in outputs]
        if self.auxiliary is not None:
            terms.append(self.auxiliary(features[-1], outputs[0][1], *masks, progress=progress))
        return torch.stack(terms).sum()

    def training_step(self, cubes: Cube) -> Tensor:
        progress = self.global_step / self.trainer.estimated_stepping_batches
        loss = self.compute_loss(cubes, progress=progress)
        # All ranks stop together, or the others would wait for this one for ever.
        if not self.trainer.strategy.reduce_boolean_decision(bool(loss.isfinite()), all=True):
            raise self._diverged(f"the loss is not finite at step {self.global_step}")
        self.log("train/loss", loss, prog_bar=True)
        self.log("train/learning_rate", self.trainer.optimizers[0].param_groups[0]["lr"])
        if self.auxiliary is not None:
            self.log_dict({f"train/{name}": x for name, x in self.auxiliary.figures.items()})
        return loss

    def configure_optimizers(self) -> OptimizerLRScheduler:
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimizer = self.make_optimizer(
            [
                {"params": [p for p in trained if p.ndim > 1]},
                {"params": [p for p in trained if p.ndim <= 1], "weight_decay": 0.0},
            ]
        )
        steps = int(self.trainer.estimated_stepping_batches)
        rate = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda i: self.rate_factor(i, steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": rate, "interval": "step"}}

    def rate_factor(self, step: int, steps: int) -> float:
        """The factor on the learning rate at a step of the run."""
        return self.schedule.factor(step, steps)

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
        """The probability of one tile, from its normalised voxels."""
        predict = partial(self.tiler.predict_tile, self, block, tile, self.size_multiple)
        if self.tiler.skip_empty and self.preprocessing.normalisation != "mean_variance":
            predict = partial(predict, standardised=self.preprocessing.standardised(block))
        probability = predict()
        if np.isnan(probability.sum()):
            raise self._diverged("the network predicts NaN")
        return probability

    @property
    def fuses(self) -> bool:
        return self.image_weight is not None

    def trace(
        self, image: Image | LazyImage, probability: AnyVolume, *, threshold: float | None = None
    ) -> Tree:
        too_large = probability.size * _BYTES_TO_FUSE > memory_bytes()
        if self.image_weight is not None and too_large:
            log.warning("The image is too large to fuse, so the probability alone is traced.")
        if self.image_weight is None or too_large:
            return super().trace(image, probability, threshold=threshold)
        fused = fuse(image.voxels[...], probability[...], image_weight=self.image_weight)
        return self._traced(image, fused, None)

    @property
    def parameter_count(self) -> int:
        return sum(parameter.numel() for parameter in self.network.parameters())

    def _laid_out(self, images: Tensor) -> Tensor:
        return images.to(self.device, memory_format=fast_layout(images.ndim))

    @staticmethod
    def _diverged(symptom: str) -> InputError:
        return InputError(
            f"training has diverged: {symptom}; lower model.optimizer.lr, "
            "or set trainer.gradient_clip_val, or set trainer.precision to 32-true"
        )


def _counted(channels: int) -> str:
    return "1 channel" if channels == 1 else f"{channels} channels"
