import numpy as np
import pytest
import torch
from scipy import ndimage

from neurolight import io
from neurolight.data.store import StoredMask
from neurolight.methods.label_free.fading import with_faint_examples
from neurolight.runs import fit, load_config, load_run


def batch(shape=(8, 32, 32)):
    """A bright, labelled neurite in row 4 and a faint one without a label in row 12."""
    torch.manual_seed(0)
    image = torch.randn(2, 1, *shape)
    label = torch.zeros_like(image, dtype=torch.bool)
    label[..., 3:6, :] = True
    image[..., 11:14, :] += 1.2
    return {"image": image + 30 * label, "label": label, "ignore": torch.zeros_like(label)}


@pytest.mark.parametrize("shape", [(8, 32, 32), (2, 32, 96), (32, 96)])
def test_a_faded_neurite_keeps_its_label_in_noise_of_the_same_size(shape):
    faded = with_faint_examples(batch(shape), 1)
    image = faded["image"]
    assert 0.5 < image[..., 4, :].mean() < 4
    assert image[..., 7:10, :].std() == pytest.approx(1, abs=0.15)
    assert faded["label"][..., 4, :].all()
    assert not faded["ignore"][..., 4, :].any()
    # The cube underneath is mirrored, and brings its own label.
    assert image[..., -5, :].mean() > 25
    assert faded["label"][..., -5, :].all()


def test_what_stands_out_without_a_label_is_not_taught_as_background():
    cubes = batch()
    changed = with_faint_examples(cubes, 0)
    assert torch.equal(changed["image"], cubes["image"])
    assert changed["ignore"][..., 12, :].float().mean() > 0.9
    assert changed["ignore"][..., 18:, :].float().mean() < 0.15


@pytest.mark.parametrize(("rows", "height"), [(slice(40, 43), 30), (slice(32, 48), 1.8)])
def test_a_bright_or_a_wide_thing_without_a_label_is_background(rows, height):
    cubes = batch((128, 96))
    cubes["image"][..., rows, :] += height
    assert with_faint_examples(cubes, 0)["ignore"][..., rows, :].float().mean() < 0.1


@pytest.mark.slow
def test_a_round_recovers_a_neurite_that_the_first_labels_lack(tiny, tmp_path):
    rng, lines = np.random.default_rng(0), np.zeros((2, 16, 48, 64))
    lines[0, 5, 10] = lines[1, 10, 34] = 1
    bright, faint = (ndimage.gaussian_filter(line, 1.2) * 9 for line in lines)
    for name in "ab":
        voxels = rng.normal(150, 3, faint.shape) + 600 * bright + 6 * faint
        io.write_image(tmp_path / f"{name}.tif", io.Image(voxels.astype(np.uint16), None))
    (tmp_path / "m.csv").write_text("image,split\na.tif,train\nb.tif,train\n")
    settings = tiny | {
        "data.manifest": tmp_path / "m.csv",
        "data.cube": [8, 24, 24],
        "data.batch_size": 4,
        "data.steps_per_epoch": 250,
        "trainer.max_epochs": 1,
        "model.start": "Otsu",
        "model.guard": False,
        "model.network": "UNet3D",
        "model.network.width": 4,
        "model.network.levels": 1,
        "model.optimizer.lr": 0.02,
    }
    fit(load_config("neurite-mining", settings), tmp_path / "run")

    first, second = (StoredMask(tmp_path / f"run/rounds/{n}/a.h5")[...] for n in (1, 2))
    assert not first[faint > 0.01].any()
    assert second[10, 34].mean() > 0.8
    assert second[(bright < 0.001) & (faint < 0.001)].mean() < 0.005
    probability = load_run(tmp_path / "run").predict(io.read_image(tmp_path / "a.tif"))
    assert np.mean(probability[10, 34] > 0.5) > 0.8
