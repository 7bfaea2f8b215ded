"""A run treats a new image as it treated its own: spacing, normalisation and channels."""

import json

import numpy as np
import onnxruntime
import pytest
import tifffile
import torch
from lightning import Trainer
from scipy import ndimage

from neurolight.data import CubeDataModule, Preprocessing, make_phantom
from neurolight.errors import InputError
from neurolight.inference import Tiler
from neurolight.io import Image, open_image, read_image, write_image
from neurolight.methods import Supervised
from neurolight.morphology import score_trees
from neurolight.runs import fit, load_config, load_run


def with_smaller_pixels(image, factor):
    """The same neuron, with noise of its own in each of the smaller pixels."""
    voxels = ndimage.zoom(
        image.voxels.astype(np.float32),
        (1, factor, factor),
        order=2,
        mode="reflect",
        grid_mode=True,
    )
    voxels += np.random.default_rng(0).normal(0, 4, voxels.shape)
    return Image(voxels, tuple(np.divide(image.spacing, (1, factor, factor))))


def phantom_image(seed):
    phantom = make_phantom((16, 96, 96), seed=seed, difficulty=0.2)
    return Image(phantom.image, phantom.spacing)


def test_neurons_are_as_long_at_pixels_a_third_the_size(trained):
    run, lengths = load_run(trained), []
    assert run.result.preprocessing["spacing"] == [1, 0.5, 0.5]
    # So briefly trained a network adds a false twig here and there, so we take several neurons.
    for neuron in map(phantom_image, range(6)):
        fine = with_smaller_pixels(neuron, 3)
        probability = run.predict(fine)
        assert probability.shape == fine.voxels.shape
        usual, found = run.trace(neuron, run.predict(neuron)), run.trace(fine, probability)
        assert score_trees(usual, found.scaled((1, 1 / 3, 1 / 3)), tolerance=3).skeleton_f1 > 0.85
        lengths.append((usual.scaled(neuron.spacing).length, found.scaled(fine.spacing).length))
    usual, found = np.mean(lengths, axis=0)
    assert usual > 150
    assert found == pytest.approx(usual, rel=0.05)


def test_an_unknown_spacing_is_said_once_and_nothing_is_resampled(trained, caplog):
    run, neuron = load_run(trained), phantom_image(0)
    expected = run.predict(neuron)
    for spacing in None, None, (1000, 500, 500):
        assert np.array_equal(run.predict(Image(neuron.voxels, spacing)), expected)
    said = [record.getMessage().partition(",")[0] for record in caplog.records]
    assert said == [
        "The image has no known spacing",
        "The image has the implausible spacing 1000 x 500 x 500 um",
    ]


def write_channels(path, channels):
    stack = np.stack(channels).astype(np.uint16)
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "CYX"})


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    """Images whose channel 0 is noise. The neuron is in channel 1, and channel 2 is blank."""
    folder, rows = tmp_path_factory.mktemp("channels"), []
    for seed, split in enumerate(["train", "train", "val"]):
        rng, label = np.random.default_rng(seed), np.zeros((64, 64), bool)
        label[10 + 9 * seed : 13 + 9 * seed, 5:60] = True
        channels = rng.normal(100, 5, (3, 64, 64))
        channels[1] += 50 * label
        channels[2] = 7
        write_channels(folder / f"{seed}.tif", channels)
        write_image(folder / f"{seed}-label.tif", Image(label))
        rows.append(f"{seed}.tif,{seed}-label.tif,{split},0 1,0.5,0.5\n")
    (folder / "m.csv").write_text("image,label,split,channel,spacing_y,spacing_x\n" + "".join(rows))
    network = {"class_path": "UNet2D", "init_args": {"in_channels": 2, "width": 4, "levels": 2}}
    return {
        "model.network": network,
        "model.optimizer.lr": 0.03,
        "data.manifest": folder / "m.csv",
        "data.cube": [32, 32],
        "data.steps_per_epoch": 40,
        "data.preprocessing.normalisation": "local",
        "trainer.max_epochs": 1,
        "trainer.precision": "32-true",
        "overlays": 0,
        "wandb.mode": "disabled",
    }


@pytest.fixture(scope="module")
def two_channels(settings, tmp_path_factory):
    fit(load_config("waveunet", settings), folder := tmp_path_factory.mktemp("run"))
    return folder


def test_a_network_learns_from_its_second_channel_and_the_run_remembers_it(
    cli, two_channels, settings, tmp_path
):
    result = load_run(two_channels).result
    assert result.val["matched_f1"] > 0.9
    expected = {"normalisation": "local", "spacing": [0.5, 0.5], "channels": [0, 1]}
    assert result.preprocessing == expected
    image = settings["data.manifest"].with_name("2.tif")
    for name, options in {"usual": [], "fast": ["--channel", "0,1", "--fast"]}.items():
        out = tmp_path / f"{name}.tif"
        assert cli("predict", two_channels, image, "--out", out, *options).status == 0
        probability = read_image(out).voxels
        brightest = probability >= np.sort(probability, axis=None)[-200]
        assert brightest[28:31, 5:60].mean() > 0.9
        assert brightest.sum() < 400
    refusal = cli("predict", two_channels, image, "--out", tmp_path / "p.tif", "--channel", 1).err
    assert "read with 1 channel, but the network takes 2 and was trained on 0,1" in refusal


def test_a_network_of_other_channels_than_the_manifests_is_refused(settings, tmp_path):
    config = load_config("waveunet", settings | {"model.network.in_channels": 1})
    with pytest.raises(InputError, match=r"gives 2 channels .* set model.network.in_channels to 2"):
        fit(config, tmp_path)


@pytest.mark.parametrize("pixel", [0.5, 0.2, 1.3])
@pytest.mark.parametrize("name", ["mean_variance", "local", "percentiles", "equalise"])
def test_streaming_gives_the_probability_that_memory_does(two_channels, tmp_path, name, pixel):
    tiling = {"model.tiler.tile": [64, 64], "model.tiler.overlap": [8, 8]}
    run = load_run(two_channels, tiling | {"data.preprocessing.normalisation": name})
    side = round(75 / pixel)
    write_channels(tmp_path / "a.tif", np.random.default_rng(0).poisson(90, (2, side, side + 9)))
    with open_image(tmp_path / "a.tif", channel=(0, 1), spacing=(pixel, pixel)) as image:
        run.predict_into(tmp_path / "p.h5", image)
        assert np.array_equal(read_image(tmp_path / "p.h5").voxels, run.predict(image.read()))


def normalised_as_described(plane, steps):
    """The steps of docs/preprocessing.md, for an image of whole cells that has noise."""
    side, half = steps["cell"][0], steps["window_in_cells"][0] // 2
    count = len(plane) // side
    cells = plane.reshape(count, side, count, side).swapaxes(1, 2).reshape(count, count, -1)

    def mean_of(ranks):
        return np.quantile(cells, np.linspace(*ranks, 16), axis=2, method="inverted_cdf").mean(0)

    def over_window(grid, rank):
        def quantile(values):
            return np.nanquantile(values, rank, method="lower")

        return ndimage.generic_filter(grid, quantile, 2 * half + 1, mode="constant", cval=np.nan)

    level, of_noise = mean_of(steps["cell_background"]["mean_of_ranks"]), steps["cell_noise"]
    noise = (level - mean_of(of_noise["background_minus_mean_of_ranks"])) / of_noise["divide_by"]
    limits = np.median(noise) * np.array(steps["noise"]["clip_in_median_noises"])
    noise = np.clip(over_window(noise, steps["noise"]["window_quantile"]), *limits)
    level = np.minimum(level, over_window(level, 0.5) + 2 * noise)
    level, noise = (
        ndimage.zoom(grid, side, order=1, mode="nearest", grid_mode=True) for grid in (level, noise)
    )
    return np.clip(np.arcsinh((plane - level) / (2 * noise)), *steps["range"])


def test_an_exports_metadata_is_enough_to_prepare_an_image_alike(two_channels, tmp_path):
    run = load_run(two_channels, {"model.tiler.tile": [128, 128]})
    run.export(tmp_path / "net.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "net.onnx")
    stored = {k: json.loads(v) for k, v in session.get_modelmeta().custom_metadata_map.items()}
    assert (stored["format"], stored["spacing"], stored["channels"]) == (2, [0.5, 0.5], [0, 1])
    planes = np.random.default_rng(0).normal(np.linspace(100, 130, 128), 5, (2, 128, 128))
    planes[1, 50:53] += 50
    image = np.array([normalised_as_described(p, stored["normalisation"]) for p in planes], "f4")
    assert image[1] == pytest.approx(run.model.preprocessing.normalised(planes[1])[...], abs=0.02)
    (probability,) = session.run(None, {"image": image[None]})
    expected = run.predict(Image(planes[0], (0.5, 0.5), other_channels=(planes[1],)))
    assert probability[0, 0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("only_the_loader", [False, True])
def test_a_plain_trainer_hands_the_preprocessing_on_to_checkpoints(
    settings, tmp_path, only_the_loader
):
    parts = {"network": torch.nn.Conv2d(2, 1, 1), "tiler": Tiler(tile=(32, 32))}
    data = CubeDataModule(
        settings["data.manifest"],
        cube=(32, 32),
        steps_per_epoch=1,
        preprocessing=Preprocessing("percentiles"),
    )
    trainer = Trainer(max_epochs=1, accelerator="cpu", logger=False, enable_checkpointing=False)
    trainer.fit(Supervised(**parts), data.train_dataloader() if only_the_loader else data)
    trainer.save_checkpoint(tmp_path / "a.ckpt")
    loaded = Supervised.load_from_checkpoint(tmp_path / "a.ckpt", weights_only=True, **parts)
    assert loaded.preprocessing == Preprocessing("percentiles", (0.5, 0.5), (0, 1))
