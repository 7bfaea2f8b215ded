"""A network trained on labelled cubes."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, cast

import torch
from lightning.pytorch.cli import LRSchedulerCallable, OptimizerCallable
from lightning.pytorch.utilities.types import LRSchedulerTypeUnion, OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim.lr_scheduler import CyclicLR, LambdaLR, OneCycleLR, ReduceLROnPlateau

from neurolight.data import Cube, CubeDataModule
from neurolight.errors import InputError, suggest
from neurolight.inference import Tiler
from neurolight.losses import AuxiliaryLoss, DiceCrossEntropy, Loss
from neurolight.losses.wrapped import WrappedLoss, head_weights
from neurolight.methods.network_method import NetworkMethod
from neurolight.methods.schedules import Cosine, Schedule
from neurolight.networks import Network
from neurolight.networks.network import supervised_outputs


class Supervised(NetworkMethod):
    """Trains any network that maps (N, channels, *space) to logits of (N, 1 or 2, *space).

    The network may also return further outputs for deep supervision, as MONAI's do.

    Args:
        loss: One of ours, or any module that takes logits and a label. By default, Dice plus
            cross-entropy.
        auxiliary: A further loss on the encoder's output, such as VCV-RL's `VoxelSimilarity`.
        optimizer: Its weight decay leaves out biases and the scales of norms.
        schedule: One of ours, one of torch's schedulers, or None for a constant rate.
        schedule_interval: When a torch scheduler steps. By default after each epoch, but
            `OneCycleLR` and `CyclicLR` after each step.
        compile: Train through `torch.compile`. A mapping gives its arguments.
        tiler: See `NetworkMethod`, which also explains `image_weight`.
    """

    def __init__(
        self,
        network: nn.Module,
        *,
        loss: nn.Module | None = None,
        auxiliary: AuxiliaryLoss | None = None,
        optimizer: OptimizerCallable = torch.optim.AdamW,
        schedule: Schedule | LRSchedulerCallable | None = Cosine(warmup=0.05),
        schedule_interval: Literal["epoch", "step"] | None = None,
        compile: bool | dict[str, Any] = False,
        tiler: Tiler = Tiler(),
        threshold: float | None = None,
        image_weight: float | None = None,
    ) -> None:
        super().__init__(network, tiler=tiler, threshold=threshold, image_weight=image_weight)
        loss = DiceCrossEntropy() if loss is None else loss
        self.loss = loss if isinstance(loss, Loss) else WrappedLoss(loss)
        self.auxiliary = auxiliary
        if auxiliary is not None:
            if not isinstance(network, Network):
                raise InputError(
                    f"model.auxiliary needs the encoder's output, which {type(network).__name__} "
                    "does not offer; subclass neurolight.networks.Network"
                )
            auxiliary.attach(network.code_channels)
        # These two calls refuse bad settings before any work.
        trial = optimizer([torch.zeros(1, 1, requires_grad=True)])
        scheduler = None if isinstance(schedule, Schedule | None) else schedule(trial)
        self._steps_by_score = isinstance(scheduler, ReduceLROnPlateau)
        self.make_optimizer = optimizer
        self.schedule, self.schedule_interval = schedule, schedule_interval
        self._compile_options = {} if compile is True else compile or None

    def adopt_settings(self, *, cube: tuple[int, ...], **others: Any) -> None:
        super().adopt_settings(cube=cube, **others)
        if isinstance(self.loss, WrappedLoss):
            self.loss.find_form(cube)

    def compute_loss(self, cubes: Cube, *, progress: float = 0.0) -> Tensor:
        """The loss of one batch, when the share `progress` of the run is done."""
        images, masks = cubes["image"], (cubes["label"], cubes["ignore"])
        if self._compile_options is None:
            output, bottleneck = self._training_pass(images)
        else:
            output, bottleneck = self._compiled_pass(images)
        terms: list[Tensor] = []
        if isinstance(self.network, Network):
            outputs = output
        else:
            heads, terms = supervised_outputs(self.network, output, images.shape[2:])
            outputs = zip(head_weights(self.loss, len(heads)), heads, strict=True)
        terms += [weight * self.loss(logits, *masks) for weight, logits in outputs]
        if self.auxiliary is not None:
            terms.append(self.auxiliary(bottleneck, output[0][1], *masks, progress=progress))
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
        if self.schedule is None:
            return optimizer
        if isinstance(self.schedule, Schedule):
            if math.isinf(steps := self.trainer.estimated_stepping_batches):
                raise InputError(
                    "model.schedule needs to know the run's length; set trainer.max_steps or "
                    "trainer.max_epochs, or set model.schedule to null"
                )
            rate = LambdaLR(optimizer, lambda step: self.rate_factor(step, int(steps)))
            return {"optimizer": optimizer, "lr_scheduler": {"scheduler": rate, "interval": "step"}}
        scheduler = self.schedule(optimizer)
        usual = "step" if isinstance(scheduler, OneCycleLR | CyclicLR) else "epoch"
        # Lightning asks for a monitor, but `on_validation_end` steps a scheduler that has one.
        timing: Any = {"interval": self.schedule_interval or usual, "monitor": "train/loss"}
        return {"optimizer": optimizer, "lr_scheduler": timing | {"scheduler": scheduler}}

    def rate_factor(self, step: int, steps: int) -> float:
        """The factor that one of our schedules puts on the learning rate at a step of the run."""
        return self.schedule.factor(step, steps) if isinstance(self.schedule, Schedule) else 1.0

    def lr_scheduler_step(self, scheduler: LRSchedulerTypeUnion, metric: Any | None) -> None:
        if not self._steps_by_score:
            super().lr_scheduler_step(scheduler, metric)

    def on_validation_end(self) -> None:
        """Step `ReduceLROnPlateau`. Lightning would do so after the checkpoint, which loses it."""
        trainer = self.trainer
        if not (self._steps_by_score and trainer.lr_scheduler_configs) or trainer.sanity_checking:
            return
        plateau = cast(ReduceLROnPlateau, trainer.lr_scheduler_configs[0].scheduler)
        if (key := getattr(plateau, "monitor", None)) is None:
            score = self.checkpoint_score()
            plateau.step(score if plateau.mode == "max" else 1 - score)
        elif key in trainer.callback_metrics:
            plateau.step(
                trainer.strategy.reduce(trainer.callback_metrics[key].to(self.device)).item()
            )
        else:
            remedy = suggest(key, trainer.callback_metrics)
            raise InputError(f"model.schedule.monitor is {key!r}, which is not logged; {remedy}")

    def adopt_preprocessing(self, data: CubeDataModule) -> None:
        super().adopt_preprocessing(data)
        if data.batch_size == 1 and _starves_a_norm(self.network, (self.in_channels, *data.cube)):
            raise InputError(
                f"data.batch_size is 1, and the network shrinks a cube of {list(data.cube)} to one "
                "voxel, too few for its batch norm; raise data.batch_size or data.cube"
            )
        if self._steps_by_score and not (self.uses_labels and data.scored("val")):
            raise InputError(
                "model.schedule: ReduceLROnPlateau steps at each validation, so it needs labelled "
                "val volumes and a method that uses labels; choose another scheduler"
            )

    def _training_pass(self, images: Tensor) -> tuple[Any, Tensor | None]:
        """What the network gives to be supervised, and its encoder's output if it is ours."""
        if isinstance(self.network, Network):
            with self._kernels():
                features = self.network.encode(self._laid_out(images))
                return self.network.weighted_logits(features), features[-1]
        return self(images), None

    def _compiled_pass(self, images: Tensor) -> tuple[Any, Tensor | None]:
        from torch._dynamo.exc import BackendCompilerFailed, InvalidBackend

        try:
            with self._guarded():
                return self._compiled(images)
        except (BackendCompilerFailed, InvalidBackend) as error:
            raise InputError(f"model.compile has failed ({error}); set it to false") from error

    @cached_property
    def _compiled(self) -> Callable[[Tensor], tuple[Any, Tensor | None]]:
        """Only training is compiled, since tiles come in many sizes."""
        return torch.compile(self._training_pass, **self._compile_options or {})


def _starves_a_norm(network: nn.Module, shape: tuple[int, ...]) -> bool:
    """Whether a batch of one cube leaves some norm a single value. Only shapes are computed."""
    try:
        copy.deepcopy(network).to("meta").train()(torch.zeros(1, *shape, device="meta"))
    except Exception as error:  # any other fault is training's to report
        return "Expected more than 1 value per channel" in str(error)
    return False
