"""A network trained on labelled cubes."""

from dataclasses import replace

import numpy as np
import torch
from lightning.pytorch.cli import OptimizerCallable
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from neurolight.arrays import Volume
from neurolight.data import Cube
from neurolight.errors import InputError
from neurolight.inference import Tiler
from neurolight.io import Image
from neurolight.losses import DiceCrossEntropy, Loss
from neurolight.methods.evaluation import Evaluation
from neurolight.methods.method import Method
from neurolight.methods.schedules import Cosine, Schedule
from neurolight.networks import Network, fast_layout, safe_convolutions, to_fast_layout


class Supervised(Method):
    """Trains any network that maps (N, 1, *space) to logits of (N, 1 or 2, *space).

    Args:
        loss: By default, Dice plus cross-entropy.
        optimizer: Its weight decay leaves out biases and the scales of norms.
        tiler: For a network that is not a `neurolight.networks.Network`, the default tile is
            the training cube: no other size is known to fit it, or to suit its norms.
    """

    def __init__(
        self,
        network: nn.Module,
        *,
        loss: Loss | None = None,
        optimizer: OptimizerCallable = torch.optim.AdamW,
        schedule: Schedule = Cosine(warmup=0.05),
        tiler: Tiler = Tiler(),
        threshold: float | None = None,
    ) -> None:
        super().__init__(threshold=threshold)
        self.network = to_fast_layout(network)
        self.loss = DiceCrossEntropy() if loss is None else loss
        optimizer([torch.zeros(1, 1, requires_grad=True)])  # refuses bad settings before any work
        self.make_optimizer = optimizer
        self.schedule = schedule
        self.tiler = tiler
        self._size_multiple = network.size_multiple if isinstance(network, Network) else None

    def join(self, *, cube: tuple[int, ...], evaluation: Evaluation) -> None:
        super().join(cube=cube, evaluation=evaluation)
        self.tiler.check(len(cube))
        if isinstance(self.network, Network):
            try:
                self.network.check_shape((1, 1, *cube))
            except InputError as error:
                raise InputError(f"data.cube does not fit the network: {error}") from error
        else:
            self.tiler = replace(self.tiler, tile=self.tiler.tile or cube)

    def forward(self, images: Tensor) -> Tensor:
        with safe_convolutions():
            return self.network(self._laid_out(images))

    def compute_loss(self, cubes: Cube) -> Tensor:
        """The loss of one batch."""
        images, masks = cubes["image"], (cubes["label"], cubes["ignore"])
        if not isinstance(self.network, Network):
            return self.loss(self(images), *masks)
        with safe_convolutions():
            outputs = self.network.weighted_logits(self.network.encode(self._laid_out(images)))
        return torch.stack([weight * self.loss(logits, *masks) for weight, logits in outputs]).sum()

    def training_step(self, cubes: Cube) -> Tensor:
        loss = self.compute_loss(cubes)
        # All ranks stop together, or the others would wait for this one for ever.
        if not self.trainer.strategy.reduce_boolean_decision(bool(loss.isfinite()), all=True):
            raise self._diverged(f"the loss is not finite at step {self.global_step}")
        self.log("train/loss", loss, prog_bar=True)
        self.log("train/learning_rate", self.trainer.optimizers[0].param_groups[0]["lr"])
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
        multiple = self._size_multiple or self.tiler.tile
        if multiple is None:
            raise InputError("give the tiler a tile size that this network takes")
        if len(multiple) != image.voxels.ndim:
            raise InputError(
                f"the network takes {len(multiple)}D images, not one of shape {image.voxels.shape}"
            )
        probability = self.tiler.predict(self, image.voxels, multiple=multiple)
        if np.isnan(probability.sum()):
            raise self._diverged("the network predicts NaN")
        return probability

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
