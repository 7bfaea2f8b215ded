"""End training with the batch norms as prediction will use them."""

from lightning import Callback, LightningModule, Trainer
from torch.nn.modules.batchnorm import _BatchNorm

from neurolight.errors import require_at_least


class FreezeBatchNorm(Callback):
    """Normalises by the running statistics, and no longer by the batch's, from an epoch on.

    In a small batch of unlike cubes, one bright cube changes what the others look like to the
    network. Once the statistics are frozen, it can fit the ones that it will predict with.

    Args:
        from_epoch: Counted from 0.
    """

    def __init__(self, from_epoch: int) -> None:
        require_at_least(0, "FreezeBatchNorm", from_epoch=from_epoch)
        self.from_epoch = from_epoch

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for module in pl_module.modules() if trainer.current_epoch >= self.from_epoch else ():
            if isinstance(module, _BatchNorm):
                module.eval()
