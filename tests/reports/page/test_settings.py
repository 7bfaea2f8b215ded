import pytest

from neurolight.reports.page.details import differing_settings


@pytest.fixture
def differing(add_run, rows):
    def compare(*configs, parameters=(1, 1, 1)):
        for at, config in enumerate(configs):
            add_run(f"row{at}", 1 - at / 10, config=config, parameters=parameters[at])
        return differing_settings(rows())

    return compare


def network(name, **arguments):
    chosen = {"class_path": f"neurolight.networks.{name}", "init_args": arguments}
    return {"model": {"class_path": "Supervised", "init_args": {"network": chosen, "lr": 0.1}}}


def test_the_keys_that_differ_are_named_as_overrides_name_them(differing):
    assert differing(network("WaveUNet", width=4, wavelet="haar"), network("UNet", width=4)) == [
        {"model.network": "WaveUNet", "model.network.wavelet": "haar"},
        {"model.network": "UNet"},
    ]


def test_what_changes_no_result_is_no_difference(differing):
    first = {"seed": 0, "name": "a", "data": {"num_workers": 0, "cache": "/a"}}
    second = {"seed": 1, "name": "b", "data": {"num_workers": 8, "cache": "/b"}}
    assert differing(first, second) == [{}, {}]


def test_a_trainers_argument_that_only_one_row_sets_is_a_difference(differing):
    usual = {"max_epochs": 3}
    configs = [{"trainer": usual}, {"trainer": usual | {"min_steps": 5}}]
    assert differing(*configs) == [{}, {"trainer.min_steps": "5"}]


def test_a_filter_does_not_differ_by_the_training_that_it_never_had(differing):
    configs = [{"trainer": {"max_epochs": epochs}} for epochs in (3, 8)]
    assert differing(*configs, parameters=(1, 0)) == [{}, {}]
