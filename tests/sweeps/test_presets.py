import pytest
import torch

from neurolight.config.files import presets
from neurolight.data import write_phantoms
from neurolight.methods import LabelFree
from neurolight.networks.pretrained import without_pretrained
from neurolight.runs.experiment import Experiment
from neurolight.sweeps import list_cells, load_sweep

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def manifests(phantoms, tmp_path_factory):
    flat = write_phantoms(tmp_path_factory.mktemp("flat"), shape=(48, 48), train=1, val=1, test=1)
    return {2: flat, 3: phantoms}


@pytest.mark.parametrize("name", presets("sweeps"))
def test_every_cell_of_a_preset_trains_for_a_few_steps_and_predicts(name, manifests):
    cells = list_cells(load_sweep(name))
    for config in (cell.config for cell in cells if cell.config["seed"] == 0):
        axes = len(config["data"]["cube"])
        config["data"] |= {"manifest": str(manifests[axes]), "cube": [16] * axes, "batch_size": 2}
        network = config["model"].get("init_args", {}).get("network", {})
        if "width" in (sizes := network.get("init_args", {})):
            sizes["width"] = 2
        with without_pretrained():
            experiment = Experiment.build(config)
        model, image = experiment.model, experiment.data.volumes("val")[0].read_image()
        if experiment.trains:
            optimizer = model.make_optimizer(model.parameters())
            for _, cubes in zip(range(2), experiment.data.train_dataloader(), strict=False):
                model.compute_loss(cubes).backward()
                optimizer.step()
            assert all(torch.isfinite(p.grad).all() for p in model.parameters() if p.requires_grad)
        probability = model.eval().predict_volume(image)
        assert 0 <= probability.min() <= probability.max() <= 1
        if isinstance(model, LabelFree):
            assert model.loop.start.segment(image).any()
            assert model.loop.refine.refine(image, probability).shape == probability.shape


def test_a_dry_run_lists_the_cells_and_finds_a_bad_one(cli):
    assert cli("sweep", "wavelet-families", "--dry-run").out.split()[:2] == [
        "structure=PDc/seed-0",
        "structure=DIDn,wavelet=haar/seed-0",
    ]
    assert (
        "db99" in cli("sweep", "dual-structures", "--dry-run", "--model.network.wavelet=db99").err
    )


def test_a_dry_run_lists_a_sweep_over_manifests(cli, tmp_path):
    (tmp_path / "s.yaml").write_text("experiment: otsu\nspace: {data.manifest: [a.csv, b.csv]}")
    assert len(cli("sweep", tmp_path / "s.yaml", "--dry-run").out.splitlines()) == 2
