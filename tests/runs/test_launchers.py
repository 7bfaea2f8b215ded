"""What each launcher's variables lead to, without starting a process."""

import sys

import pytest

from neurolight import InputError
from neurolight.config.settings import TrainerSettings
from neurolight.runs.launchers import choose_environment, is_first_rank

BATCH = {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2", "SLURM_JOB_ID": "7"}
STEP = BATCH | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_NODELIST": "gpu[03-04]"}


@pytest.fixture
def launched(monkeypatch):
    def environment(variables, devices=1, nodes=1):
        monkeypatch.setattr("os.environ", dict(variables))
        return choose_environment(TrainerSettings(devices=devices, num_nodes=nodes))

    return environment


@pytest.mark.parametrize(
    ("variables", "devices", "nodes", "message"),
    [
        (
            {"TORCHELASTIC_RUN_ID": "0", "WORLD_SIZE": "4"},
            1,
            1,
            "torchrun has 4 processes, .* is 1",
        ),
        (STEP | {"SLURM_JOB_NAME": "interactive"}, 1, 1, "srun has 2 processes, .* is 1"),
        (STEP | {"SLURM_STEP_TASKS_PER_NODE": "1(x2)"}, 2, 1, "1 processes on each node"),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_TASKS_PER_NODE": "3,1"}, 2, 2, "unequal"),
        (BATCH, 1, 2, "nothing has started the other nodes"),
        ({"NODE_RANK": "1"}, 1, 1, "NODE_RANK is 1"),
        ({"LOCAL_RANK": "0"}, 2, 1, "LOCAL_RANK is set, for 1 processes"),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, 1, 1, "mpirun has 2 processes"),
    ],
)
def test_what_would_hang_or_train_twice_is_refused(launched, variables, devices, nodes, message):
    with pytest.raises(InputError, match=message):
        launched(variables, devices, nodes)


@pytest.mark.parametrize("variables", [BATCH, BATCH | {"SLURM_STEP_NUM_TASKS": "1"}])
def test_one_process_in_a_slurm_job_starts_its_other_ranks_itself(launched, variables):
    assert not launched(variables, devices=2).creates_processes_externally


def test_sruns_tasks_meet_on_the_steps_first_node_at_a_port_of_that_step(launched):
    first = launched(STEP | {"SLURM_STEP_ID": "0"}, devices=2)
    address, port = first.main_address, first.main_port
    assert (address, first.world_size(), first.auto_requeue) == ("gpu03", 2, False)
    assert launched(STEP | {"SLURM_STEP_ID": "1"}, devices=2).main_port != port


def test_the_second_nodes_first_process_is_not_the_first_rank(launched):
    launched({"NODE_RANK": "1", "MASTER_ADDR": "a", "MASTER_PORT": "1"}, nodes=2)
    assert not is_first_rank()


def test_several_devices_in_a_notebook_are_refused_before_training(launched, monkeypatch):
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    launched({})
    with pytest.raises(InputError, match="from a notebook"):
        launched({}, devices=2)
