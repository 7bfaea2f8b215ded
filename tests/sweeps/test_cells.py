import pytest

from neurolight import InputError
from neurolight.config.keys import flatten
from neurolight.sweeps import list_cells, load_sweep


@pytest.fixture
def cells(tmp_path):
    def read(text, overrides=None):
        (tmp_path / "mine.yaml").write_text(text)
        return list_cells(load_sweep(tmp_path / "mine.yaml"), overrides)

    return read


def test_a_grid_has_each_combination_once_for_each_seed(cells):
    grid = cells(
        "experiment: waveunet\nseeds: [4, 5]\n"
        "space: {model.network.structure: [PU, DI], model.optimizer.lr: [1e-3, 1e-2, 1e-1]}"
    )
    keys = ("seed", "model.network.structure", "model.optimizer.lr")
    assert [tuple(flatten(cell.config)[key] for key in keys) for cell in grid] == [
        (seed, structure, lr)
        for seed in (4, 5)
        for structure in ("PU", "DI")
        for lr in (1e-3, 1e-2, 1e-1)
    ]
    assert grid[0].name == "structure=PU,lr=0.001/seed-4"


def test_a_variant_has_its_own_experiment_settings_and_space(cells):
    grid = cells(
        "experiment: waveunet\nsettings: {trainer.max_epochs: 2}\n"
        "space: {model.network.wavelet: [haar, db2]}\n"
        "variants:\n  DIDn:\n  PU: {settings: {model.network.structure: PU}, space: {}}\n"
        "  otsu: {experiment: otsu, space: {}}"
    )
    names = [cell.name.removesuffix("/seed-0") for cell in grid]
    assert names == ["DIDn,wavelet=haar", "DIDn,wavelet=db2", "PU", "otsu"]
    assert {cell.config["trainer"]["max_epochs"] for cell in grid} == {2}


@pytest.mark.parametrize(
    "arms",
    [
        "variants: {without: {settings: {model.auxiliary: null}}, with: }",
        "space: {model.auxiliary: [null, VoxelSimilarity]}",
    ],
)
def test_a_cell_may_leave_out_a_part_whose_arguments_the_sweep_sets(cells, arms):
    grid = cells(f"experiment: vcv-rl\nsettings: {{model.auxiliary.width: 16}}\n{arms}")
    assert [flatten(cell.config).get("model.auxiliary.width") for cell in grid] == [None, 16]


@pytest.mark.parametrize(
    "place",
    [
        "settings: {model.auxiliary: null, model.auxiliary.width: 16}",
        "variants: {a: {settings: {model.auxiliary: null, model.auxiliary.width: 16}}}",
        "space: {model.auxiliary: [null], model.auxiliary.width: [16, 32]}",
    ],
)
def test_arguments_beside_a_part_that_is_left_out_are_refused(cells, place):
    with pytest.raises(InputError, match="needs a class before its settings"):
        cells(f"experiment: vcv-rl\n{place}")


def test_any_variant_name_gives_a_folder_of_its_own_inside_the_sweep(cells):
    grid = cells("variants: {../a b: {experiment: otsu}, ../a/b: {experiment: waveunet}}")
    assert len({cell.name for cell in grid}) == 2
    assert all(cell.name.count("/") == 1 and cell.name[0] != "." for cell in grid)


def test_a_conditional_key_is_varied_only_where_it_applies(cells):
    grid = cells(
        "experiment: waveunet\nwhen: {model.network.wavelet: {model.network.structure: [DI]}}\n"
        "space: {model.network.structure: [PU, DI], model.network.wavelet: [haar, db2]}"
    )
    assert [[*cell.place.values.values()] for cell in grid] == [
        ["PU"],
        ["DI", "haar"],
        ["DI", "db2"],
    ]


def test_a_variant_may_have_seeds_of_its_own(cells):
    grid = cells(
        "seeds: [0, 1]\nvariants: {a: {experiment: otsu, seeds: [0]}, b: {experiment: unet3d}}"
    )
    assert [cell.name for cell in grid] == ["a/seed-0", "b/seed-0", "b/seed-1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seeds: [0]", "names no experiment"),
        ("experiment: otsu\nseed: 1", "did you mean 'seeds'"),
        ("experiment: otsu\ndata.cube: [8, 8]", "under 'settings' or 'space'"),
        ("experiment: otsu\nobjective: skeleton", "did you mean 'skeleton_f1'"),
        ("experiment: otsu\nspace: {data.batch_size: 4}", "valid list"),
        ("experiment: otsu\nspace: {data.batch_size: {low: 1, high: 4}}", "set 'trials'"),
        ("experiment: otsu\nspace: {data.batch_size: {low: 4, high: 1}}", "under high"),
        ("experiment: otsu\nspace: {name: {low: 1, high: 2, logs: 1}}", "did you mean 'log'"),
        ("experiment: otsu\nspace: {name: [a]}\nwhen: {nam: {}}", "did you mean 'name'"),
        ("experiment: otsu\nspace: {name: [a]}\nwhen: {name: {b: [1]}}", "needs b to be 1"),
        ("experiment: otsu\nspace: {seed: [1, 2]}", "under 'seeds'"),
        ("experiment: otsu\nspace: {data.batch_size: [4, 4]}", "the same experiment"),
        ("experiment: otsu\nspace: {data.min_radius: [1, 2]}", "cannot be overridden"),
        ("experiment: waveunet\nspace: {model.network.structure: [PU, DX]}", "cannot be 'DX'"),
        (
            "experiment: waveunet\nsettings: {model.network.structure: DI}\n"
            "variants: {own: , rival: {settings: {model.network: UNet3D}}}",
            "mine, variant 'rival': .* no key 'model.network.structure'",
        ),
    ],
)
def test_a_bad_sweep_is_explained(cells, text, message):
    with pytest.raises(InputError, match=message):
        cells(text, {"data.min_radius": 2})
