import pytest


@pytest.fixture
def names(rows):
    return lambda: sorted(row.name for row in rows())


def test_a_name_is_the_method_the_variant_and_the_values_by_short_keys(add_run, names):
    values = {
        "model.init_args.network.class_path": "neurolight.networks.WaveUNet",
        "model.init_args.network.init_args.structure": "DI",
        "data.cube": [32, 64, 64],
    }
    add_run("a", sweep={"name": "s", "variant": "small", "values": values})
    assert names() == ["a small network=WaveUNet structure=DI cube=[32,64,64]"]


def test_keys_that_end_alike_keep_enough_to_differ(add_run, names):
    add_run("a", sweep={"name": "s", "values": {"model.loss.weight": 5, "model.aux.weight": 0.1}})
    assert names() == ["a loss.weight=5 aux.weight=0.1"]


def test_namesakes_are_told_apart_by_the_settings_that_shape_them(add_run, names):
    for seed, (recipe, lr) in enumerate([("a", 0.1), ("b", 0.01)]):
        config = {"seed": seed, "wandb": {"project": recipe}, "model": {"lr": lr, "depth": 4}}
        add_run(recipe, seed=seed, method="unet", config=config)
    add_run("c", config={"model": {"lr": 1.0}})
    assert names() == ["c", "unet lr=0.01", "unet lr=0.1"]


def test_a_setting_that_varies_among_repeats_is_not_in_a_name(add_run, names):
    for recipe, seed, workers in [("a", 0, 1), ("a", 1, 2), ("b", 0, 3)]:
        add_run(recipe, seed=seed, method="unet", config={"loss": recipe, "workers": workers})
    assert names() == ["unet loss=a", "unet loss=b"]


def test_of_many_differences_the_telling_one_is_named_and_the_rest_counted(add_run, names):
    for recipe in "AB":
        network = {"init_args": dict.fromkeys("wxyz", recipe), "class_path": f"nets.{recipe}"}
        add_run(recipe, method="m", config={"network": network})
    assert names() == ["m network=A (+4 more)", "m network=B (+4 more)"]


def test_equal_configs_on_other_training_data_are_told_apart_by_recipe(add_run, names):
    add_run("0123456789", method="unet")
    add_run("abcdefabcd", method="unet")
    assert names() == ["unet recipe=01234567", "unet recipe=abcdefab"]


def test_rows_that_differ_only_in_their_code_say_so(add_run, names):
    shared = {"lab.Loss": "ffff"}
    add_run("a", method="m", code=shared)
    add_run("b", method="m", code=shared | {"lab.Net": "0123456789"})
    assert names() == ["m code=Net@01234567", "m code=earlier"]


def test_a_key_that_an_older_config_lacks_is_not_in_a_name(add_run, names):
    later = {"lr": 2, "evaluation": {"metrics": []}, "data": {"fold": 1}}
    add_run("a", format=2, method="m", config={"lr": 1, "evaluation": {}})
    add_run("b", format=2, method="m", config=later)
    assert names() == ["m lr=1", "m lr=2"]


def test_a_manifest_is_named_by_its_folder_and_file(add_run, names):
    for edition in ("clean", "dim"):
        config = {"data": {"manifest": f"/lab/data/{edition}/manifest.csv"}}
        add_run(edition, method="m", config=config)
    assert names() == ["m manifest=clean/manifest.csv", "m manifest=dim/manifest.csv"]


def test_a_name_holds_no_home_folder(add_run, names):
    for recipe, path in ("a", "/home/ada/cells.csv"), ("b", r"C:\Users\bo\dim\cells.csv"):
        add_run(recipe, method="m", config={"data": {"manifest": path}})
    assert names() == ["m manifest=cells.csv", "m manifest=dim/cells.csv"]
