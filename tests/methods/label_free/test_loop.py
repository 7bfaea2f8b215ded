import shutil
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from processes import assert_same, weights

from neurolight import InputError, io
from neurolight.data import read_manifest
from neurolight.data.store import StoredMask
from neurolight.figures.overlay import draw_round
from neurolight.methods import LabelFree, Refiner
from neurolight.methods.label_free.loop import PseudoLabelLoop
from neurolight.runs import fit, load_config, read_result

DRAW_ROUND = "neurolight.methods.label_free.labels.draw_round"
SMALL_NETWORK = {
    "model.network": "UNet3D",
    "model.network.width": 2,
    "model.network.levels": 1,
    "model.tiler.tile": [16, 48, 48],
    "trainer.precision": "32-true",
}


@dataclass(frozen=True, kw_only=True)
class Slab(Refiner):
    """Labels the same few columns whatever is predicted."""

    columns: int = 4

    def refine(self, image, probability):
        mask = np.zeros(probability.shape, bool)
        mask[..., : self.columns] = True
        return mask


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Those of a round take longer than the round."""
    monkeypatch.setattr(DRAW_ROUND, lambda *_, **__: None)


@pytest.fixture
def config(tiny):
    def make(overrides=None, *, refine=None):
        settings = tiny | SMALL_NETWORK | {"trainer.max_epochs": 3, "model.stop_tolerance": 0}
        if refine is not None:
            settings["model.guard"] = False  # which would not take so poor a network's labels
            settings["model.refine"] = {
                "class_path": "slabs.Slab",
                "init_args": {"columns": refine},
            }
        return load_config("neurite-mining", settings | (overrides or {}))

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "slabs", sys.modules[__name__])
        patch.setattr(Slab, "__module__", "slabs")
        yield make


def labels(folder, round_):
    return [StoredMask(path)[...] for path in sorted(folder.glob(f"rounds/{round_}/*.h5"))]


def manifest_of(folder, images):
    for name, voxels in images.items():
        io.write_image(folder / f"{name}.tif", io.Image(voxels.astype(np.uint8), None))
    rows = [f"{name}.tif,train" for name in images]
    (folder / "m.csv").write_text("\n".join(["image,split", *rows]))
    return folder / "m.csv"


@pytest.mark.parametrize("name", ["neurite-mining", "ddeep3m-plus"])
def test_the_weights_are_the_same_with_and_without_labels(name, tiny, tmp_path):
    rows = [f"{entry.image},{entry.split}" for entry in read_manifest(tiny["data.manifest"])]
    (tmp_path / "bare.csv").write_text("\n".join(["image,split", *rows]))
    settings = tiny | SMALL_NETWORK | {"data.steps_per_epoch": 20, "model.optimizer.lr": 0.03}
    scored = fit(load_config(name, settings), tmp_path / "with")
    bare = fit(
        load_config(name, settings | {"data.manifest": tmp_path / "bare.csv"}), tmp_path / "bare"
    )
    assert_same(weights(tmp_path / "with"), weights(tmp_path / "bare"))
    assert (scored.labels_used, scored.threshold, scored.recipe) == (False, 0.5, bare.recipe)
    assert [bool(record["val"]) for record in scored.rounds + bare.rounds] == [1, 1, 0, 0]


def test_train_labels_are_never_opened(config, tiny, tmp_path):
    data = shutil.copytree(tiny["data.manifest"].parent, tmp_path / "data")
    for label in data.glob("labels/train-*"):
        label.unlink()
    assert fit(config({"data.manifest": data / "manifest.csv"}), tmp_path / "run").test


def test_new_labels_reach_the_loader_workers(config, tmp_path, monkeypatch):
    seen, loss = {}, LabelFree.compute_loss

    def watched(self, cubes, **options):
        seen.setdefault(self.current_epoch, set()).update(cubes["label"].sum((1, 2, 3, 4)).tolist())
        return loss(self, cubes, **options)

    monkeypatch.setattr(LabelFree, "compute_loss", watched)
    monkeypatch.setattr(DRAW_ROUND, draw_round)
    settings = {"data.num_workers": 1, "data.cube": [16, 48, 48], "trainer.max_epochs": 2}
    fit(config(settings, refine=4), tmp_path)
    assert seen[0] <= {mask.sum() for mask in labels(tmp_path, 1)}
    assert seen[1] == {16 * 48 * 4}
    assert len(list(tmp_path.glob("rounds/*/*.png"))) == 6


def test_it_stops_when_the_labels_settle(config, tmp_path):
    result = fit(
        config({"model.stop_tolerance": 0.02, "trainer.max_epochs": 9}, refine=4), tmp_path
    )
    assert [record["change"] > 0.5 for record in result.rounds] == [True, False]
    assert_same(weights(tmp_path), weights(tmp_path, "round-2"))
    (tmp_path / "result.json").unlink()
    assert fit(result.config, tmp_path).rounds == result.rounds


def test_the_papers_rule_needs_two_quiet_rounds_and_counts_as_using_labels(
    config, tmp_path, monkeypatch
):
    # One quiet round, a rise just over the tolerance, a quiet round, a fall, and two quiet rounds.
    scores = iter([0.5, 0.502, 0.508, 0.509, 0.4, 0.404, 0.408, 0.408])
    end_round = PseudoLabelLoop.on_train_epoch_end

    def scored(self, trainer, method):
        method.mean_scores = method.mean_scores | {"voxel_f1": next(scores)}
        end_round(self, trainer, method)

    monkeypatch.setattr(PseudoLabelLoop, "on_train_epoch_end", scored)
    settings = {"model.stop": "val_f1", "model.stop_tolerance": 0.005, "trainer.max_epochs": 8}
    result = fit(config(settings, refine=4), tmp_path)
    assert (len(result.rounds), result.labels_used) == (7, True)


def test_it_resumes_in_the_middle_of_a_round(config, tmp_path, cut_off):
    settings = config({"model.epochs_per_round": 2, "trainer.max_epochs": 6}, refine=4)
    whole = fit(settings, tmp_path / "whole")
    cut_off(settings, tmp_path / "broken", at_step=10)
    assert fit(settings, tmp_path / "broken").rounds == whole.rounds
    assert_same(weights(tmp_path / "broken"), weights(tmp_path / "whole"))


@pytest.mark.parametrize(("columns", "message"), [(0, "no neurite"), (48, "100% of the volume")])
def test_a_collapsed_round_loses_no_earlier_one(
    config, tmp_path, monkeypatch, caplog, columns, message
):
    refine, calls = Slab.refine, iter([4, 4, columns, columns, columns, columns])
    monkeypatch.setattr(Slab, "refine", lambda _, *args: refine(Slab(columns=next(calls)), *args))
    result = fit(config({"model.stop_tolerance": 0.02}, refine=4), tmp_path)
    assert f"round 2 predicts {message}, so the labels before it are kept" in caplog.text
    assert len(result.rounds) == 3
    assert "collapsed" in [finding.kind for finding in result.findings]
    np.testing.assert_array_equal(labels(tmp_path, 4), labels(tmp_path, 2))
    assert_same(weights(tmp_path), weights(tmp_path, "round-1"))


def test_a_network_that_floods_is_not_hidden_by_its_refiner(config, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(LabelFree, "predict_volume", lambda _, im: np.full(im.voxels.shape, 0.9))
    result = fit(config({"model.stop_tolerance": 0.02}, refine=4), tmp_path)
    assert "round 1 predicts 100% of the volume" in caplog.text
    assert len(result.rounds) == 3


def test_no_id_leads_out_of_the_run_and_unused_images_are_named(config, phantoms, tmp_path, caplog):
    rows = [f"../../../{n},{entry.image}" for n, entry in enumerate(read_manifest(phantoms)[:3])]
    (tmp_path / "m.csv").write_text("\n".join(["id,image", *rows]))
    fit(config({"data.manifest": tmp_path / "m.csv", "trainer.max_epochs": 1}), tmp_path / "run")
    assert {path.name for path in tmp_path.iterdir()} == {"m.csv", "run"}
    assert "neither trained on nor scored" in caplog.text


@pytest.mark.parametrize("start", ["Hessian", "TracedTubes"])
def test_blank_and_pure_noise_volumes_are_refused_by_name(config, tmp_path, caplog, start):
    noise = np.random.default_rng(0).poisson(30, (24, 64, 64))
    manifest = manifest_of(tmp_path, {"blank": 0 * noise, "noise": noise})
    with pytest.raises(InputError, match=f"{start} finds no neurite in any train volume"):
        fit(config({"data.manifest": manifest, "model.start": start}), tmp_path / "run")
    assert "noise: the first labels hold no neurite" in caplog.text


def test_a_blank_volume_among_others_is_only_a_warning(config, phantoms, tmp_path, caplog):
    neuron = read_manifest(phantoms)[0].read_image().voxels
    manifest = manifest_of(tmp_path, {"blank": 0 * neuron, "neuron": neuron})
    assert len(fit(config({"data.manifest": manifest}), tmp_path / "run").rounds) == 3
    assert "blank: the first labels hold no neurite" in caplog.text


def test_starting_from_a_supervised_run_takes_its_weights_and_its_mark(trained, tiny, tmp_path):
    network = {"model.network": read_result(trained).config["model"]["init_args"]["network"]}
    frozen = {"start_from": trained, "model.optimizer.lr": 0, "trainer.max_epochs": 1}
    assert fit(load_config("neurite-mining", tiny | network | frozen), tmp_path / "a").labels_used
    key = "network.head.weight"
    assert_same(weights(tmp_path / "a")[key], weights(trained)[key])
    with pytest.raises(InputError, match="does not fit the network"):
        fit(load_config("neurite-mining", tiny | frozen), tmp_path / "b")


@pytest.mark.parametrize(
    "network",
    [
        {"class_path": "DSN3D", "init_args": {"width": 2}},
        {"class_path": "DDeep3M", "init_args": {"width": 1, "slices": 3}},
    ],
)
@pytest.mark.slow
def test_other_networks_train_in_the_loop(config, tmp_path, network):
    settings = config(refine=4)
    settings["model"]["init_args"]["network"] = network
    fit(settings, tmp_path)
    first, last = weights(tmp_path, "round-1"), weights(tmp_path)
    assert all(not first[key].equal(last[key]) for key in first if first[key].ndim > 1)


@pytest.mark.parametrize("radius", [None, 1.5])
def test_tubes_close_a_labels_gap_and_drop_its_speck(config, tmp_path, radius):
    voxels = np.zeros((16, 48, 64))
    voxels[6:11, 10:15, :30] = voxels[6:11, 10:15, 35:] = voxels[7:9, 40:42, 20:22] = 200
    settings = {"model.start": "Otsu", "model.tube_radius": radius, "trainer.max_epochs": 1}
    fit(config(settings | {"data.manifest": manifest_of(tmp_path, {"a": voxels})}), tmp_path / "r")
    (label,) = labels(tmp_path / "r", 1)
    assert label[8, 12, 20]
    assert (label[:, :, 32].any(), label[:, 40:42].any()) == (bool(radius), not radius)
