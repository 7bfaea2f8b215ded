import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from neurolight.cli import main
from neurolight.data import write_phantoms

# Tests compare results between processes, and sums round differently on more threads.
os.environ["OMP_NUM_THREADS"] = "1"

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whichever modules are imported, which would undo the seed.
providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NEUROLIGHT_CACHE", str(tmp_path_factory.mktemp("cache")))
        # With an empty folder for a mirror, no test can reach a dataset's public address.
        patch.setenv("NEUROLIGHT_MIRROR", str(tmp_path_factory.mktemp("mirror")))
        # A developer's WANDB_MODE=online would upload the runs of tests.
        for name in [name for name in os.environ if name.startswith("WANDB_")]:
            patch.delenv(name)
        yield


@pytest.fixture(autouse=True)
def seeded_torch():
    """What a test draws must not depend on which tests its worker ran before."""
    if torch := sys.modules.get("torch"):
        torch.manual_seed(0)


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("the real stacks are not in ../shared/data")
    return REAL_DATA


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `neurolight` with the given words in this process."""

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def phantoms(tmp_path_factory):
    """The manifest of a few small synthetic volumes. Tests must not change them."""
    folder = tmp_path_factory.mktemp("phantoms")
    return write_phantoms(folder, shape=(16, 48, 48), train=2, val=1, test=3)


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """Overrides that shrink any 3D experiment to a few steps on the first four phantoms.

    A run draws nothing, as it has no overlays and too few volumes for a figure of agreement.
    """
    folder = tmp_path_factory.mktemp("tiny")
    return {
        "data.manifest": write_phantoms(folder, shape=(16, 48, 48), train=2, val=1, test=1),
        "data.cube": [16, 16, 16],
        "data.batch_size": 2,
        "data.steps_per_epoch": 3,
        "trainer.max_epochs": 2,
        "trainer.log_every_n_steps": 1,
        "overlays": 0,
        "wandb.mode": "disabled",
    }


@pytest.fixture(scope="session")
def shallow(tiny):
    """The same with a network of one level and a fixed threshold, for a run of under a second."""
    return tiny | {
        "model.network.levels": 1,
        "model.threshold": 0.5,
        "trainer.precision": "32-true",
    }


@pytest.fixture(scope="session")
def flags():
    """Turn overrides into the words of a command line."""
    return lambda overrides: [f"--{key}={value}" for key, value in overrides.items()]


@pytest.fixture(scope="session")
def trained(tmp_path_factory, tiny, phantoms):
    """A run folder whose network has learnt the phantoms. Tests must not change it."""
    from neurolight.runs import fit, load_config

    folder = tmp_path_factory.mktemp("trained")
    longer = {"data.cube": [16, 32, 32], "data.steps_per_epoch": 40, "wandb.mode": "offline"}
    # So short a run ends elsewhere in bfloat16, which only some processors would use.
    settings = tiny | longer | {"model.network.levels": 2, "trainer.precision": "32-true"}
    fit(load_config("waveunet", settings | {"data.manifest": phantoms, "overlays": None}), folder)
    return folder


@pytest.fixture
def cut_off(monkeypatch):
    """Start a run, and break it off at a training step."""
    from neurolight.methods import Supervised
    from neurolight.runs import fit

    step = Supervised.training_step

    def run(config, folder, *, at_step):
        def power_cut(self, cubes):
            if self.global_step == at_step:
                raise ConnectionAbortedError
            return step(self, cubes)

        with monkeypatch.context() as patch:
            patch.setattr(Supervised, "training_step", power_cut)
            with pytest.raises(ConnectionAbortedError):
                fit(config, folder)

    return run
