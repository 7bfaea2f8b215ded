import pytest

from neurolight import InputError
from neurolight.sweeps.trials import Gpus, _environments


def test_gpus_are_shared_only_when_none_is_free():
    gpus = Gpus(["4", "5", "6", "7"])
    first, second = gpus.take(2), gpus.take(2)
    assert sorted(first + second) == ["4", "5", "6", "7"]
    gpus.give_back(second)
    assert gpus.take(2) == second
    assert len(set(gpus.take(3))) == 3
    with pytest.raises(InputError, match="shows 4 GPUs"):
        gpus.take(5)


def test_only_the_devices_that_the_user_made_visible_are_dealt(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,GPU-ab")
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    assert Gpus.visible().take(2) == ["2", "GPU-ab"]


def test_a_trials_ranks_see_its_gpus_and_not_the_workers_launcher(monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "8")
    monkeypatch.setenv("RANK", "5")
    ranks = _environments(2, ["6", "7"])
    assert [(r["LOCAL_RANK"], r["CUDA_VISIBLE_DEVICES"]) for r in ranks] == [
        ("0", "6,7"),
        ("1", "6,7"),
    ]
    assert not {"SLURM_NTASKS", "RANK"} & ranks[0].keys()
