from types import SimpleNamespace

import pytest
import torch

from neurolight import memory
from neurolight.data.datamodule import _workers_for
from neurolight.runs import doctor

needs_no_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="this machine has a GPU")


@needs_no_gpu
@pytest.mark.parametrize("command", ["test", "predict"])
def test_a_missing_accelerator_is_one_line(cli, trained, phantoms, tmp_path, command):
    image = [next(phantoms.parent.glob("images/*")), "--swc", tmp_path / "a.swc"] * (
        command == "predict"
    )
    done = cli(command, trained, *image, "--trainer.accelerator", "cuda")
    assert (done.status, "trainer.accelerator is cuda, but" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("device", "cores", "gpus", "workers"),
    [("cpu", 64, 0, 0), ("cuda", 16, 4, 3), ("cuda", 64, 1, 8), ("cuda", 1, 2, 0)],
)
def test_loader_workers_are_a_gpus_share_of_the_cores(monkeypatch, device, cores, gpus, workers):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setattr("torch.cuda.device_count", lambda: gpus)
    trainer = SimpleNamespace(strategy=SimpleNamespace(root_device=torch.device(device)))
    assert _workers_for(trainer) == workers


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", {"job/memory.max": "5000", "job/step/memory.max": "max"}),
        ("4:cpu,memory:/job", {"memory/job/memory.limit_in_bytes": "5000\n"}),
        ("0::/outside/the/container", {"memory.max": "5000"}),
    ],
)
def test_memory_guards_go_by_the_lowest_limit_above_the_process(tmp_path, monkeypatch, line, files):
    for name, text in (files | {"own": f"1:pids:/other\n{line}\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.memory_bytes() == 5000


def test_memory_guards_go_by_a_slurm_jobs_memory(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "3")
    assert memory.memory_bytes() == 3 * 2**20


@pytest.mark.slow
def test_doctor_passes_here(cli):
    done = cli("doctor")
    assert done.status == 0, done.out
    assert f"torch {torch.__version__.partition('+')[0]}" in done.out
    assert done.out.count(" ok: ") == 5


@pytest.mark.slow
def test_doctor_notices_a_resumed_run_that_differs(cli, monkeypatch):
    monkeypatch.setattr(doctor.SelfTest, "_train_on_two", lambda _: (True, "left out"))
    monkeypatch.setattr("torch.optim.AdamW.load_state_dict", lambda *_: None)
    done = cli("doctor", "--accelerator", "cpu")
    assert (done.status, "Resuming    FAILED" in done.out, done.out.count(" ok: ")) == (2, True, 4)
