import json
from pathlib import Path

import numpy as np
import pytest
import torch

from neurolight.config.keys import essentials
from neurolight.errors import InputError
from neurolight.io import Image, read_tracing, write_image
from neurolight.methods import Generalist
from neurolight.methods.segmenters import tubes
from neurolight.morphology import ArborTracer, score_trees
from neurolight.runs import fit, load_config, load_run
from neurolight.shipped import GENERALIST_FOLDER
from neurolight.simulation import Neurons, Scene, simulate
from neurolight.stored import upgrade


@pytest.fixture(scope="module")
def faint():
    return simulate((16, 96, 96), Scene(neurons=[Neurons(count=6, contrast=(2, 3))]), seed=3)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_traces_faint_axons_that_the_tracer_alone_misses(cli, faint):
    write_image("stack.tif", Image(faint.image, faint.spacing))
    done = cli("predict", "generalist", "stack.tif", "--swc", "tree.swc", "--out", "p.zarr")
    assert done.status == 0, done.err
    ours = score_trees(faint.tree, read_tracing("tree.swc")).skeleton_f1
    alone = score_trees(faint.tree, ArborTracer().trace(faint.image, faint.spacing)).skeleton_f1
    assert ours > alone + 0.1


def test_it_finds_next_to_nothing_in_empty_tissue():
    empty = simulate((16, 128, 128), Scene(neurons=[]), seed=0)
    run, image = load_run("generalist"), Image(empty.image, empty.spacing)
    assert run.trace(image, run.predict(image)).length < 20


def test_a_2d_image_is_refused(cli, faint):
    write_image("plane.tif", Image(faint.image[0], None))
    done = cli("predict", "generalist", "plane.tif", "--swc", "tree.swc")
    assert (done.status, "3D images" in done.err) == (2, True)
    with pytest.raises(InputError, match="TracedTubes"):
        Generalist().segment(Image(faint.image[0], None))


def test_the_first_labels_are_tubes_round_its_tracing(faint):
    run = load_run("generalist", {"trainer.precision": "32-true"})
    image = Image(faint.image, faint.spacing)
    expected = tubes(run.trace(image, run.predict(image)), image, 1.5)
    assert expected.any()
    assert np.array_equal(Generalist().segment(image), expected)


@pytest.mark.slow
def test_a_label_free_run_starts_from_it(tiny):
    settings = tiny | {"model.start": "Generalist", "trainer.max_epochs": 1}
    assert len(fit(load_config("neurite-mining", settings), "run").rounds) == 1


def test_fine_tuning_starts_from_its_weights_and_stores_its_name(tiny):
    config = load_config("generalist", tiny | {"model.optimizer.lr": 0.0})
    result = fit(config, "generalist")
    assert result.config["start_from"] == "generalist"
    # The user's own run now has the name, yet its command still means the shipped model.
    assert fit(load_config("generalist/config.yaml"), "generalist") == result
    ours, shipped = load_run("generalist"), load_run(GENERALIST_FOLDER)
    assert ours.result == result
    assert torch.equal(ours.model.network.head.weight, shipped.model.network.head.weight)


@pytest.mark.slow
def test_another_network_is_told_which_flags_would_fit(cli, tiny, flags):
    words = ["fit", "--config=waveunet", "--start_from=generalist", "--out=run", *flags(tiny)]
    refused = cli(*words)
    assert refused.status == 2
    assert cli(*words, *refused.err.rpartition("; pass ")[2].split()).status == 0


def test_it_is_scored_like_any_run(cli, phantoms):
    done = cli("test", "generalist", "--data.manifest", phantoms, "--json")
    assert done.status == 0, done.err
    assert json.loads(done.out)["test"]["skeleton_f1"] > 0.9


def test_it_is_small_names_no_machine_and_is_what_its_preset_trains():
    files = [path for path in GENERALIST_FOLDER.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 2_000_000
    config = upgrade("config", load_run("generalist").result.config, "generalist")
    assert not Path(config["data"]["manifest"]).is_absolute()
    chosen = {"name": "generalist", "model.threshold": config["model"]["init_args"]["threshold"]}
    assert essentials(config) == essentials(load_config("generalist-training", chosen))
