import pickle

import pytest
import torch

from neurolight.data import Augmentation, CubeDataModule, Preprocessing
from neurolight.errors import InputError
from neurolight.runs import fit, load_config

STILL = Augmentation(flip=False, flip_z=False, rotate=False, gain=0, offset=0)


def cubes_of(manifest, cube=(8, 32, 32), **settings):
    local = Preprocessing(normalisation="local")
    data = CubeDataModule(
        manifest, cube=cube, simulated=True, preprocessing=local, augmentation=STILL, **settings
    )
    return data.train_dataloader().dataset


def test_a_cube_depends_on_its_key_and_not_on_those_before_it(phantoms):
    cubes = cubes_of(phantoms)
    first = cubes[0, 5]["image"]
    later = [cubes[key]["image"] for key in [(0, 21), (0, 133), (1, 5)]]
    fresh = pickle.loads(pickle.dumps(cubes_of(phantoms)))
    assert torch.equal(cubes[0, 5]["image"], first)
    assert torch.equal(fresh[0, 133]["image"], later[1])
    assert not any(torch.equal(first, other) for other in later)
    assert not torch.equal(cubes_of(phantoms, seed=1)[0, 5]["image"], first)


@pytest.mark.parametrize("cube", [(8, 32, 32), (48, 48)])
def test_labels_lie_on_the_signal_and_some_cubes_are_empty(phantoms, cube):
    cubes = cubes_of(phantoms, cube, foreground_share=0.5)
    samples = [cubes[0, index] for index in range(16)]
    images, labels = (torch.stack([s[part] for s in samples]) for part in ("image", "label"))
    assert images.shape == (16, 1, *cube)
    assert images[labels].median() > 0.6 > 3 * images[~labels].median().abs()
    assert 4 <= labels.flatten(1).any(dim=1).sum() < 16


def test_a_run_needs_no_train_volume_and_reads_none(shallow, tmp_path):
    result = fit(load_config("waveunet", shallow | {"data.simulated": True}), tmp_path)
    assert (result.trained_on, len(result.volumes)) == ([], 2)
    assert result.steps


def test_a_label_free_method_is_refused(tiny, tmp_path):
    with pytest.raises(InputError, match=r"set data\.simulated to false"):
        fit(load_config("neurite-mining", tiny | {"data.simulated": True}), tmp_path)
