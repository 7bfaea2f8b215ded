"""Real SLURM: one node on loopback, with daemons and files of its own."""

import getpass
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
import torch
from lightning.fabric.plugins.environments.lightning import find_free_network_port
from processes import assert_same

from neurolight.runs import read_result

ROOT = Path(__file__).parents[2]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
DAEMONS = [shutil.which(name, path=PATH) for name in ("munged", "slurmctld", "slurmd")]
SMALL = {"model.network.width": 2, "model.network.levels": 1, "model.threshold": 0.5}
TWO_TASKS = "--ntasks-per-node=2", "--cpus-per-task=1"

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not all(DAEMONS), reason="SLURM is missing")]

CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={folder}/munge,cred_expire=10
SlurmUser={user}
SlurmdUser={user}
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
KillWait=5
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def wait_until(condition):
    deadline = time.monotonic() + 400
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


class Cluster:
    def __init__(self, folder):
        modules = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
        self.env = os.environ | {
            "SLURM_CONF": f"{folder}/slurm.conf",
            "PATH": PATH,
            "PYTHONPATH": modules,
        }
        self.folder = folder

    def run(self, *words, check=True):
        done = subprocess.run(
            list(map(str, words)),
            env=self.env,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=400,
            check=False,
        )
        assert not (check and done.returncode), done.stderr
        return done

    def submit(self, *words):
        return self.run("sbatch", "--parsable", *words).stdout.strip()

    def finish(self, job):
        """What the job has printed."""
        wait_until(lambda: not self.run("squeue", "--noheader", "--jobs", job).stdout)
        return "".join(path.read_text() for path in self.folder.glob(f"slurm-{job}*.out"))


@pytest.fixture
def slurm():
    # A socket's path has to be short, which that of pytest's folders is not.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        cluster, ports = Cluster(folder := Path(name)), [find_free_network_port() for _ in "ab"]
        host, user = socket.gethostname().partition(".")[0], getpass.getuser()
        (folder / "slurm.conf").write_text(
            CONFIG.format(host=host, ports=ports, folder=folder, user=user)
        )
        (folder / "key").write_bytes(secrets.token_bytes(128))
        files = [f"--{kind}-file={folder}/{kind}" for kind in ("key", "pid", "seed")]
        options = ["-F", "-f", f"--socket={folder}/munge", *files], ["-D"], ["-D"]
        daemons = []
        try:
            for program, words in zip(DAEMONS, options, strict=True):
                daemons.append(
                    subprocess.Popen([program, *words], env=cluster.env, stderr=subprocess.DEVNULL)
                )
                wait_until((folder / "munge").exists)
            wait_until(lambda: "idle" in cluster.run("sinfo", check=False).stdout)
            yield cluster
            cluster.run("scancel", "--user", user)
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(60)


@pytest.fixture
def words(tiny, flags, tmp_path):
    def of_run(*callbacks, **settings):
        watched = {"trainer.callbacks": json.dumps(["processes.Witness", *callbacks])}
        return ["--config=waveunet", f"--out={tmp_path}", *flags(tiny | SMALL | watched | settings)]

    return of_run


def assert_one_run_on_two_ranks(folder, printed):
    assert printed.count("The run is in") == 1, printed
    assert read_result(folder).hardware["devices"] == 2
    assert_same(*(torch.load(folder / f"rank-{rank}.pt")["state"] for rank in (0, 1)))


def test_the_script_for_a_run_resumes_after_a_time_limit_and_after_a_requeue(
    slurm, words, tmp_path
):
    arguments = words("processes.StallEachEpochOnce", **{"trainer.max_epochs": 3})
    script = [*TWO_TASKS, ROOT / "examples/slurm/fit.sbatch", *arguments]
    job = slurm.submit(*script)
    wait_until((tmp_path / "stalled-1").exists)
    slurm.run("scontrol", "update", f"JobId={job}", "EndTime=now")
    assert "DUE TO TIME LIMIT" in slurm.finish(job)

    job = slurm.submit(*script)
    wait_until((tmp_path / "stalled-2").exists)
    slurm.run("scontrol", "requeue", job)
    printed = slurm.finish(job)
    assert "after step 3." in printed
    assert "after step 6." in printed
    assert_one_run_on_two_ranks(tmp_path, printed)


def test_sbatch_without_srun_starts_its_own_ranks(slurm, words, tmp_path):
    (script := slurm.folder / "job").write_text('#!/bin/sh\nneurolight fit "$@"\n')
    job = slurm.submit(*TWO_TASKS, script, *words(**{"trainer.devices": 2}))
    assert_one_run_on_two_ranks(tmp_path, slurm.finish(job))


def test_srun_after_salloc_is_one_run(slurm, words, tmp_path):
    done = slurm.run(
        "salloc", "--ntasks=2", "srun", "neurolight", "fit", *words(**{"trainer.devices": 2})
    )
    assert_one_run_on_two_ranks(tmp_path, done.stderr)


def test_an_array_of_workers_runs_each_cell_of_a_sweep_once(slurm, tiny, flags, tmp_path):
    script = "--array=0-1", "--cpus-per-task=1", ROOT / "examples/slurm/sweep.sbatch"
    sweep = "waveunet", "--seeds=0,1,2", f"--out={tmp_path}", *flags(tiny | SMALL)
    printed = slurm.finish(slurm.submit(*script, *sweep))
    assert printed.count("The leaderboard is at") == 2, printed
    assert [log.read_text().count("Epoch 1:") for log in tmp_path.glob("runs/*/*/log.txt")] == [
        1
    ] * 3
