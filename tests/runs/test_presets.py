import json
from pathlib import Path

import pytest

from neurolight.config.files import presets
from neurolight.config.keys import flatten
from neurolight.config.loading import override
from neurolight.data import read_manifest, write_phantoms
from neurolight.runs import fit, load_config, load_run

pytestmark = pytest.mark.slow

# The first losses, then the mean and the deviation of a prediction. A preset that magnifies
# rounding has further figures for the processors that round otherwise.
PINNED = json.loads(Path(__file__).with_name("presets.json").read_text())


@pytest.mark.parametrize("name", presets("experiments"))
def test_every_preset_runs_and_gives_the_model_that_its_versions_stand_for(name, tiny, tmp_path):
    if len(load_config(name)["data"]["cube"]) == 2:
        flat = write_phantoms(tmp_path / "data", shape=(48, 48), train=1, val=1, test=1)
        tiny = tiny | {"data.manifest": flat, "data.cube": [32, 32]}
    config = load_config(name, tiny | {"trainer.max_epochs": 1, "trainer.precision": "32-true"})
    if "model.network.weights" in flatten(config):
        config = override(config, {"model.network.weights": None})
    if "model.network.width" in flatten(config) and not config["start_from"]:
        config = override(config, {"model.network.width": 2, "model.threshold": 0.5})
    if flatten(config).get("model.tiler.average") == "flips_and_turns":
        config = override(config, {"model.tiler.tile": [16, 48, 48]})
    if "model.fall_back" in flatten(config):
        config = override(config, {"model.fall_back": False})
    result = fit(config, tmp_path)
    assert (result.method, len(result.volumes)) == (name, 2)

    image = read_manifest(tiny["data.manifest"])[0].read_image()
    probability = load_run(tmp_path).predict(image)
    losses = [loss for _, loss in result.curves.get("train/loss", [])]
    figures = [float(f"{x:.4g}") for x in (*losses, probability.mean(), probability.std())]
    line = json.dumps({name: {"code": result.code, "figures": figures}})[1:-1]
    assert PINNED.get(name, {}).get("code") == result.code, f"put this in presets.json: {line}"
    pinned = [values for key, values in PINNED[name].items() if key != "code"]
    assert figures in [pytest.approx(values, rel=0.02, abs=1e-4) for values in pinned], (
        "the same config now gives another model, whose runs must not pool with earlier ones; "
        f"raise the `version` of the class that changed, unless it is the preset that did. {line}"
    )
