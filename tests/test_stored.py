import pytest

from neurolight import InputError
from neurolight.stored import FORMATS, upgrade

PATHS = {"dip": 0.2, "min_branch": 3.0, "max_gap": 7.0, "min_length": None}
TRACER = {"class_path": "neurolight.morphology.PathTracer", "init_args": PATHS}
FILTER = {"scale": 1.0, "alpha": 0.5, "beta": 0.5, "min_length": 5}


def config(**evaluation):
    model = {"init_args": {"start": {"init_args": {"filter": FILTER}}}}
    return {"format": 1, "model": model, "data": {}, "evaluation": {"tracer": TRACER, **evaluation}}


def test_a_config_of_the_first_release_keeps_its_normalisation_and_filter_but_not_its_tracer():
    upgraded = upgrade("config", config(), "a")
    preprocessing = upgraded["data"]["preprocessing"]
    assert (preprocessing["normalisation"], preprocessing["spacing"]) == ("mean_variance", None)
    assert upgraded["model"]["init_args"]["start"]["init_args"]["filter"]["faint"] is False
    assert upgraded["evaluation"]["tracer"] == {
        "class_path": "neurolight.morphology.ArborTracer",
        "init_args": {"max_gap": 7.0},
    }


@pytest.mark.parametrize(("share", "balance"), [(1.0, False), (0.1, True)])
def test_only_a_config_that_kept_somas_out_weighs_them_down(share, balance):
    stored = {"format": 2, "name": "waveunet-small", "data": {"max_label_share": share}}
    upgraded = upgrade("config", stored | {"model": {"class_path": "Mine"}}, "a")
    assert (upgraded["name"], upgraded["data"]) == ("waveunet", {"balance": balance})


def test_an_earlier_label_free_run_has_no_guard():
    model = {"class_path": "neurolight.methods.LabelFree", "init_args": {}}
    upgraded = upgrade("config", {"format": 2, "model": model, "data": {}}, "a")
    assert upgraded["model"]["init_args"] == {"guard": False}


def test_a_tracer_that_was_chosen_stays():
    upgraded = upgrade("config", config(threshold_search="each_epoch"), "a")
    assert upgraded["evaluation"] == {"tracer": TRACER, "metrics": []}


@pytest.mark.parametrize(("labels_used", "chosen_on"), [(True, ["v"]), (False, [])])
def test_a_result_was_chosen_on_its_val_and_keeps_the_tracer_that_scored_it(labels_used, chosen_on):
    volumes = [{"split": "val", "image": "v"}, {"split": "val"}, {"split": "test", "image": "t"}]
    result = {"format": 1, "volumes": volumes, "labels_used": labels_used, "config": config()}
    upgraded = upgrade("result", result, "a")
    assert (upgraded["chosen_on"], upgraded["config"]["evaluation"]["tracer"]) == (
        chosen_on,
        TRACER,
    )


def test_an_old_hash_of_a_users_class_is_kept_but_not_compared():
    header = upgrade(
        "checkpoint", {"format": 1, "code": {"my.Net": "ab", "Dice": "version 2"}}, "a"
    )
    assert header["code"] == {"my.Net (old hash)": "ab", "Dice": "version 2"}


def test_an_earlier_checkpoint_was_chosen_by_skeleton_f1():
    assert upgrade("checkpoint", {"format": 2, "code": {}}, "a")["chosen_by"] == "skeleton_f1"


def test_a_run_that_began_before_seeds_were_paired_stays_unpaired():
    assert upgrade("checkpoint", {"format": 3}, "a")["paired"] is False


def test_a_cell_with_a_heartbeat_was_running():
    cell = {"format": 1, "state": "missing"}
    states = [upgrade("cell", cell | more, "a")["state"] for more in ({}, {"heartbeat": 1.0})]
    assert states == ["missing", "running"]


@pytest.mark.parametrize("kind", FORMATS)
def test_todays_format_passes_as_it_is_and_a_newer_one_is_refused(kind):
    record = {"format": FORMATS[kind], "data": "ab"}
    assert upgrade(kind, record, "a") == record
    with pytest.raises(InputError, match=r"^a: has the newer format .*; upgrade neurolight"):
        upgrade(kind, {"format": FORMATS[kind] + 1}, "a")


@pytest.mark.parametrize("record", [{"format": 1}, {"format": "1"}, {"format": 0}])
def test_a_record_that_no_release_wrote_is_named(record):
    with pytest.raises(InputError, match=r"^a: is damaged"):
        upgrade("result", record, "a")
