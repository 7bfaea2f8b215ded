import pytest
from lightning import Trainer

from neurolight.data import CubeDataModule
from neurolight.methods import Supervised
from neurolight.networks import UNet3D


@pytest.mark.filterwarnings("ignore::lightning.pytorch.utilities.warnings.PossibleUserWarning")
def test_it_trains_and_scores_under_a_plain_lightning_trainer(phantoms):
    model = Supervised(UNet3D(width=2, levels=1))
    before = model.network.head.weight.clone()
    data = CubeDataModule(phantoms, cube=(8, 16, 16), steps_per_epoch=2)
    trainer = Trainer(max_epochs=1, logger=False, enable_checkpointing=False, accelerator="cpu")
    trainer.fit(model, data)
    (scores,) = trainer.test(model, data)
    assert not model.network.head.weight.equal(before)
    assert len(model.volume_scores) == 3
    f1 = [volume["voxel_f1"] for volume in model.volume_scores.values()]
    assert scores["test/voxel_f1"] == pytest.approx(sum(f1) / 3)
    decayed, spared = trainer.optimizers[0].param_groups
    assert (decayed["weight_decay"], spared["weight_decay"]) == (0.01, 0)
