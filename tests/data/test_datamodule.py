import shutil

import pytest
import torch

from neurolight import InputError
from neurolight.data import CubeDataModule, write_phantoms


def test_batches_do_not_depend_on_the_number_of_workers(phantoms):
    def images(workers):
        data = CubeDataModule(phantoms, cube=(8, 16, 16), steps_per_epoch=3, num_workers=workers)
        return torch.cat([batch["image"] for batch in data.train_dataloader()])

    alone = images(0)
    assert alone.shape == (12, 1, 8, 16, 16)
    assert torch.equal(alone, images(2))


def test_training_reads_only_train_volumes(phantoms, tmp_path):
    data = CubeDataModule(shutil.copytree(phantoms.parent, tmp_path / "d") / "manifest.csv")
    for volume in data.volumes("val") + data.volumes("test"):
        volume.entry.image.unlink()
        volume.entry.label.unlink()
    assert next(iter(data.train_dataloader()))["label"].any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cube": (16,)}, "data.cube"),
        ({"cube": (8, 16, 32)}, "rotate"),
        ({"cube": (16, 16)}, "is 3D, but data.cube"),
        ({"batch_size": 0}, "data.batch_size is 0"),
        ({"foreground_share": 75}, "give 0 to 1"),
    ],
)
def test_a_bad_setting_is_named(phantoms, settings, message):
    with pytest.raises(InputError, match=message):
        CubeDataModule(phantoms, **settings).train_dataloader()


def test_cubes_are_balanced_unless_that_is_turned_off(phantoms):
    def ignores(**settings):
        data = CubeDataModule(phantoms, cube=(8, 16, 16), steps_per_epoch=4, **settings)
        return any(cubes["ignore"].any() for cubes in data.train_dataloader())

    assert (ignores(), ignores(balance=False)) == (True, False)


def test_a_train_volume_without_a_label_is_named(phantoms, tmp_path):
    image = next((phantoms.parent / "images").iterdir())
    (tmp_path / "m.csv").write_text(f"image,split\n{image},train\n")
    with pytest.raises(InputError, match=f"{image.name}: has no label"):
        CubeDataModule(tmp_path / "m.csv").train_dataloader()


def test_fewer_train_volumes_are_among_more_and_leave_val_alone(tmp_path):
    manifest = write_phantoms(tmp_path, shape=(16, 16), train=8, val=2, test=1)

    def ids(split, **settings):
        return [volume.entry.id for volume in CubeDataModule(manifest, **settings).volumes(split)]

    two, five, twenty = (ids("train", max_train_volumes=n) for n in (2, 5, 20))
    assert (len(two), len(five), twenty) == (2, 5, ids("train"))
    assert set(two) < set(five)
    assert ids("train", max_train_volumes=2, seed=1) == two
    assert ids("val", max_train_volumes=1) == ids("val")
