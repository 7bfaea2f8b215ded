import pytest

from neurolight.config.files import presets
from neurolight.config.first_release import as_first_release, is_first_release
from neurolight.config.keys import essentials, flatten
from neurolight.config.loading import override
from neurolight.runs import load_config


@pytest.mark.parametrize("name", presets("experiments"))
def test_a_preset_can_be_put_back_as_the_first_release_had_it(name):
    today = load_config(name)
    assert not is_first_release(flatten(today))
    assert is_first_release(flatten(as_first_release(today)))


def test_the_old_tracer_keeps_the_users_arguments_and_its_own_defaults():
    old = flatten(as_first_release(load_config("hessian", {"evaluation.tracer.max_gap": 4})))
    assert old["evaluation.tracer"] == "neurolight.morphology.PathTracer"
    assert (old["evaluation.tracer.max_gap"], old["evaluation.tracer.min_branch"]) == (4, 3)


def test_a_stored_filter_without_faint_has_the_old_levels_and_the_same_recipe():
    stored = as_first_release(load_config("ddeep3m-plus"))
    for part in "start", "refine":
        del stored["model"]["init_args"][part]["init_args"]["filter"]["faint"]
    opened = override(stored, {})
    assert flatten(opened)["model.start.filter.faint"] is False
    assert flatten(opened)["model.refine.filter.faint"] is False
    assert essentials(opened) == essentials(stored)


def test_the_first_releases_pspnet_had_three_stages_a_decay_and_a_warm_up():
    old = flatten(as_first_release(load_config("pspnet-paper")))
    keys = "network.depth", "optimizer.weight_decay", "schedule.warmup"
    assert [old[f"model.{key}"] for key in keys] == [3, 0.01, 0.05]


def test_another_optimiser_had_adamws_rate_unless_it_was_given_one():
    for given, rate in ({}, 0.001), ({"model.optimizer.lr": 0.5}, 0.5):
        today = load_config("waveunet", {"model.optimizer": "torch.optim.Adadelta"} | given)
        assert flatten(as_first_release(today))["model.optimizer.lr"] == rate
