import numpy as np
import pytest
import torch
from lightning.pytorch import callbacks
from scipy import ndimage
from torch import nn

from neurolight import InputError, io
from neurolight.data import Preprocessing, read_manifest
from neurolight.data.store import StoredMask
from neurolight.inference import Tiler
from neurolight.methods import Supervised, TracedTubes
from neurolight.methods.label_free.guard import SHIFTS, Guard, gains
from neurolight.runs import fit, load_config, load_run

SHAPE = (96, 256)
GAINS = "neurolight.methods.label_free.loop.gains"


def row(y, height):
    line = np.zeros(SHAPE)
    line[y] = 1
    line = ndimage.gaussian_filter(line, 1.2)
    return height * line / line.max()


class Level(nn.Module):
    """Marks what lies above a level, once it is smoothed along the rows."""

    def __init__(self, level, reach=21):
        super().__init__()
        self.level, self.reach = level, reach

    def forward(self, images):
        smooth = nn.functional.avg_pool2d(images, (3, self.reach), 1, (1, self.reach // 2))
        return 100 * (smooth - self.level)


def gain(network, *rows):
    """As a share of first labels that hold a bright neurite in row 20."""
    voxels = np.random.default_rng(0).normal(100, 1, SHAPE) + row(20, 30) + sum(rows)
    method = Supervised(network, tiler=Tiler(tile=SHAPE))
    method.preprocessing = Preprocessing(normalisation="local")
    with method.predicting():
        *lengths, first = gains(method, io.Image(np.float32(voxels)), row(20, 1) > 0.5, None)
    return lengths[SHIFTS.index(0)] / first


def test_finding_the_first_labels_again_is_no_gain():
    assert gain(Level(0.4)) == pytest.approx(0, abs=0.05)


def test_a_faint_neurite_is_a_gain():
    assert gain(Level(0.4), row(60, 1.8)) == pytest.approx(1, abs=0.15)


def test_tracing_a_wide_thing_is_a_loss():
    band = (row(y, 2) for y in range(56, 66, 2))
    assert gain(Level(0.4), *band) == pytest.approx(-1, abs=0.15)


def test_losing_the_first_labels_is_a_loss():
    assert gain(Level(9)) == pytest.approx(-1, abs=0.01)


def test_tracing_noise_is_a_loss():
    assert gain(Level(0.14)) < -0.1


def test_weights_that_no_guard_has_judged_are_taken_as_they_are():
    guard = Guard()
    guard.adopt(np.array([-9.0, -1, -9, -9, -9, 10]))
    assert (guard.has_lost, guard.shift) == (True, SHIFTS[1])
    guard.load_state_dict({})
    assert (guard.has_lost, guard.shift) == (False, 0)


@pytest.fixture
def config(tiny, monkeypatch):
    monkeypatch.setattr("neurolight.methods.label_free.labels.draw_round", lambda *_, **__: None)
    network = {"model.network": "UNet3D", "model.network.width": 2, "model.network.levels": 1}
    rounds = {"trainer.max_epochs": 3, "model.stop_tolerance": 0}
    return load_config("neurite-mining", tiny | network | rounds)


def test_a_run_that_learns_nothing_scores_as_its_first_labels_do(config, tiny, tmp_path):
    result = fit(config, tmp_path / "run")
    alone = {"data.manifest": tiny["data.manifest"], "model.segmenter.radius": 1.5, "overlays": 0}
    first = fit(load_config("traced-tubes", alone | {"wandb.mode": "disabled"}), tmp_path / "first")
    assert result.test == first.test
    assert first.test["matched_f1"] > 0.5
    assert "fell_back" in [finding.kind for finding in result.findings]
    assert [record["change"] for record in result.rounds] == [0, 0, 0]

    image = read_manifest(tiny["data.manifest"])[0].read_image()
    run, network = (
        load_run(tmp_path / "run"),
        load_run(tmp_path / "run", {"model.fall_back": False}),
    )
    np.testing.assert_array_equal(run.predict(image), TracedTubes(radius=1.5).segment(image))
    assert (run.streams, network.streams, network.predict(image).max() < 1) == (False, True, True)
    assert load_run(tmp_path / "run", checkpoint="round-1").streams
    with pytest.raises(InputError, match="fall_back false"):
        run.export(tmp_path / "run.onnx")


@pytest.mark.parametrize("is_averaged", [False, True])
def test_the_round_that_gains_most_is_kept_with_its_shift(
    config, tiny, tmp_path, monkeypatch, is_averaged
):
    each_round = [[0, 0, 0, 5, 0, 10], [9, 0, 0, 0, 0, 10], [0, 0, 1, 0, 0, 10]]
    lengths = iter(np.repeat(each_round, 2, axis=0))
    monkeypatch.setattr(GAINS, lambda *_: next(lengths))
    averaging = getattr(callbacks, "WeightAveraging", None)
    if is_averaged and not averaging:
        pytest.skip("this Lightning has no weight averaging")
    result = fit(config, tmp_path, callbacks=[averaging()] if is_averaged else [])
    assert [record["gain"] for record in result.rounds] == pytest.approx([0.5, 0.9, 0.1])
    run = load_run(tmp_path)
    assert run.model.guard.shift == SHIFTS[0]

    image = read_manifest(tiny["data.manifest"])[0].read_image()
    shifted = torch.logit(torch.tensor(run.predict(image)))
    run.model.guard.shift = 0
    assert shifted - torch.logit(torch.tensor(run.predict(image))) == pytest.approx(
        SHIFTS[0], abs=1e-3
    )
    # The barely trained network finds nothing, and yet no later label has lost the first.
    for first in tmp_path.glob("rounds/1/*.h5"):
        last = StoredMask(tmp_path / "rounds" / "4" / first.name)[...]
        assert ndimage.binary_dilation(last, iterations=2)[StoredMask(first)[...]].all()
