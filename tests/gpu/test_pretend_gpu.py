"""Runs on_pretend_gpu.py, which changes torch for the rest of its process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from lightning.fabric.plugins.environments.lightning import find_free_network_port

pytestmark = pytest.mark.slow


def start(chosen, folder, **variables):
    tests = Path(__file__).with_name("on_pretend_gpu.py")
    options = "-q", "--tb=short", "-p", "no:cacheprovider", f"--basetemp={folder}"
    own = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    command = [sys.executable, "-m", "pytest", *options, tests, "-k", chosen]
    return subprocess.Popen(command, env=own | variables, stdout=subprocess.PIPE, text=True)


def assert_passed(*processes):
    try:
        reports = [process.communicate(timeout=600)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert not any(process.returncode for process in processes), "\n".join(reports)


def test_on_one_gpu(tmp_path):
    assert_passed(start("not on_two_ranks", tmp_path / "one"))


def test_on_two_gpus(tmp_path):
    shared = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(find_free_network_port())}
    shared["SHARED_FOLDER"] = str(tmp_path)
    assert_passed(*(start("on_two_ranks", tmp_path / n, LOCAL_RANK=n, **shared) for n in "01"))
