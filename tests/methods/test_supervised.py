import pytest
from lightning import Trainer

from neurolight import InputError
from neurolight.data import CubeDataModule, Preprocessing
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


class Standardising(Supervised):
    def predict_volume(self, image):
        return (image.voxels - image.voxels.mean()) / image.voxels.std()


class Delegating(Supervised):
    def predict_volume(self, image):
        return super().predict_volume(image) ** 2


class Normalising(Supervised):
    def predict_volume(self, image):
        return self.preprocessing.normalised(image.voxels)[...]


def test_a_method_that_would_predict_on_other_values_than_its_cubes_is_refused(phantoms):
    data = CubeDataModule(phantoms, preprocessing=Preprocessing("local"))
    for kind in Delegating, Normalising:
        (method := kind(UNet3D(width=1, levels=1))).adopt_preprocessing(data)
        assert method.preprocessing == data.resolved_preprocessing()
    with pytest.raises(InputError, match=r"does not use self\.preprocessing"):
        Standardising(UNet3D(width=1, levels=1)).adopt_preprocessing(data)


def test_a_method_that_standardises_for_itself_is_trained_at_each_volumes_own_spacing(phantoms):
    data, method = CubeDataModule(phantoms), Standardising(UNet3D(width=1, levels=1))
    method.adopt_preprocessing(data)
    assert method.preprocessing.target is None
    assert data.resolved_preprocessing().target is not None
