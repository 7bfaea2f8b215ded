"""An ablation from the command line, and the limits on its size."""

import json

import pytest

from neurolight.sweeps import cells, runner

FORTY = ",".join(map(str, range(1, 41)))
FIVE_KEYS = "batch_size", "steps_per_epoch", "min_radius", "split_seed", "num_workers"


@pytest.fixture
def listed(cli):
    """The cells' names that a dry run prints."""

    def run(*words):
        done = cli("sweep", *words, "--dry-run")
        assert done.status == 0, done.err
        return done.out.splitlines()

    return run


@pytest.fixture
def planned(listed, monkeypatch):
    """The values of each cell of a dry run."""

    def run(*words):
        found = []

        def record(*arguments):
            found.extend(cells.list_cells(*arguments))
            return []

        monkeypatch.setattr(runner, "list_cells", record)
        listed(*words)
        return [cell.place.values for cell in found]

    return run


def test_a_dry_run_says_how_many_cells_there_are_and_what_it_did_not_check(cli):
    done = cli("sweep", "otsu", "--seeds", "0,1", "--data.manifest", "absent.csv", "--dry-run")
    assert "The configs of 2 cells are sound. No data or run was read." in done.err


def test_an_ablation_needs_no_yaml_and_grows_by_the_same_command(cli, quick, trials, tmp_path):
    out = tmp_path / "out"
    command = "sweep", "otsu", "--data.manifest", quick["data.manifest"], "--out", out
    command += "--wandb.mode", "disabled", "--overlays", 0, "--vary"
    assert cli(*command, "data.min_radius=1").status == 0
    grown = cli(*command, "data.min_radius=1,2", "--seeds", "0")
    (started,) = (line for line in grown.err.splitlines() if line.startswith("Running"))
    assert started.startswith("Running min_radius=2/seed-0; about ")
    assert started.endswith(" left")
    assert len(trials(out)) == 2
    board = json.loads((out / "leaderboard" / "leaderboard.json").read_text())
    names = {row["name"] for ranking in board["rankings"] for row in ranking["rows"]}
    assert names == {"otsu min_radius=1", "otsu min_radius=2"}

    refused = cli(*command, "data.min_radius=1,2", "--against", "parameters")
    assert "not 'matched_f1 against parameters'; rank its runs anew" in refused.err


def test_a_study_by_skeleton_f1_goes_on_unless_another_objective_is_named(
    cli, quick, trials, tmp_path
):
    command = "sweep", "otsu", "--data.manifest", quick["data.manifest"], "--out", tmp_path
    command += "--wandb.mode", "disabled", "--overlays", 0, "--seeds"
    assert cli(*command, "0", "--objective", "skeleton_f1").status == 0
    assert "val skeleton_f1" in cli(*command, "0").err
    assert "has the objective 'skeleton_f1'" in cli(*command, "0", "--objective", "matched_f1").err
    assert len(trials(tmp_path)) == 1


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("data.cube", "[16,32,32],[16, 64, 64]", [[16, 32, 32], [16, 64, 64]]),
        ("model.auxiliary", "null,VoxelSimilarity", [None, "VoxelSimilarity"]),
        ("model.optimizer.lr", "1e-3,0.5", [0.001, 0.5]),
        ("data.simulated", "true,false", [True, False]),
        ("name", "'a,b',2020-01-01,c=d", ["a,b", "2020-01-01", "c=d"]),
        ("data.manifest", "../a.csv,../b.csv", ["../a.csv", "../b.csv"]),
        (
            "model.network",
            "{class_path: UNet3D, init_args: {width: 4}}",
            [{"class_path": "UNet3D", "init_args": {"width": 4}}],
        ),
    ],
)
def test_values_are_read_as_in_yaml(planned, key, text, values):
    experiment = "waveunet" if key.startswith("model.") else "otsu"
    assert planned(experiment, "--vary", f"{key}={text}") == [{key: value} for value in values]


def test_the_order_of_the_flags_does_not_rename_the_cells(listed):
    flags = "--vary=data.min_radius=2", "--vary=data.batch_size=1"
    names = [f"batch_size=1,min_radius=2/seed-{seed}" for seed in (3, 4)]
    assert listed("otsu", *flags, "--seeds", "3,4") == names
    assert listed("otsu", *reversed(flags), "--seeds", "3,4") == names


def test_a_range_is_of_integers_only_if_both_ends_are(planned):
    ranges = "--vary=data.min_radius=1e-1..2:log", "--vary=data.batch_size=1..4"
    points = planned("otsu", *ranges, "--trials", 5)
    assert json.dumps([[*point.values()] for point in points]) == "[[1, 0.1], [4, 0.1], [1, 2]]"


def test_a_name_of_both_kinds_means_the_sweep_with_its_three_seeds(planned):
    assert planned("best-3d") == [{}] * 3
    assert planned("best-3d", "--vary", "data.batch_size=2") == [{"data.batch_size": 2}] * 3


def test_an_experiments_file_can_be_varied(listed, tmp_path):
    (tmp_path / "mine.yaml").write_text("extends: otsu")
    assert listed(tmp_path / "mine.yaml", "--seeds", "7") == ["mine/seed-7"]


def test_flags_reach_every_variant_but_one_with_an_empty_space(listed, tmp_path):
    (tmp_path / "s.yaml").write_text(
        "experiment: otsu\nspace: {data.min_radius: [1, 2]}\nvariants:\n  plain:\n"
        "  own: {space: {data.batch_size: [3]}}\n  fixed: {space: {}, seeds: [0]}"
    )
    assert listed(tmp_path / "s.yaml", "--vary", "data.min_radius=5", "--seeds", "1") == [
        "plain,min_radius=5/seed-1",
        "own,batch_size=3,min_radius=5/seed-1",
        "fixed/seed-0",
    ]


def test_a_key_may_be_narrowed_to_values_that_a_condition_lacks(listed, tmp_path):
    (tmp_path / "s.yaml").write_text(
        "experiment: otsu\nspace: {data.min_radius: [1, 2], data.batch_size: [3, 4]}\n"
        "when: {data.batch_size: {data.min_radius: [2]}}"
    )
    assert listed(tmp_path / "s.yaml", "--vary", "data.min_radius=1") == ["min_radius=1/seed-0"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("otsu", "is an experiment; say what to sweep"),
        ("otsoo --seeds 0", "did you mean 'otsu'"),
        ("dual-structure", "did you mean 'dual-structures'"),
        ("otsu --vary name", "write --vary KEY=A,B"),
        ("otsu --vary name=a --vary name=b", "names name twice"),
        ("otsu --vary name=a,,b", "cannot be read as YAML"),
        ("otsu --vary data.cube=[1,2", "close each bracket"),
        pytest.param(f"otsu --vary name={'[' * 500}{']' * 500}", "the command line", id="deep"),
        ("otsu --vary seed=0,1", "use --seeds"),
        ("otsu --vary data.batch_sise=1,2", "did you mean 'batch_size'"),
        ("otsu --vary name=a --name b", "cannot be overridden too"),
        ("otsu --vary data.batch_size=1..4", "set 'trials'"),
        ("otsu --vary data.batch_size=4..1 --trials 2", "low must be under high"),
        ("otsu --vary data.batch_size=1..4:lin --trials 2", "LOW..HIGH:log"),
        ("otsu --seeds 0-4", "list whole numbers"),
        ("otsu --trials 3", "nothing for --trials to search"),
        ("otsu --vary name=a --trials 0", "greater than 0"),
        ("otsu --seeds 0 --objective skeleton", "did you mean 'skeleton_f1'"),
        ("otsu --seeds 0 --objective voxel_f1,parameters", "under 'against'"),
        ("otsu --seeds 0 --against params", "did you mean 'parameters'"),
        ("otsu --seeds 0 --against matched_f1", "an objective twice"),
        ("otsu --seeds 0 --objective length_ratio", "best at 1"),
    ],
)
def test_a_bad_flag_is_explained_in_one_line(cli, words, message):
    done = cli("sweep", *words.split(), "--dry-run")
    assert (done.status, done.out) == (2, "")
    assert message in done.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([f"--vary=data.{key}={FORTY}" for key in FIVE_KEYS], "10,000 runs, and this has more"),
        ([f"--vary=data.{key}={FORTY}" for key in FIVE_KEYS[:2]] + ["--seeds", FORTY], "(1,600 "),
        (["--seeds=0", "--data.folds=1000000000000"], "10,000 runs"),
        (["--vary=data.folds=2,1000000000000"], "10,000 runs"),
        (["--vary=name=a,b", "--trials=10001"], "give at most 10,000"),
        (["--seeds", ",".join(map(str, range(1001)))], "give at most 1,000"),
    ],
)
def test_a_sweep_past_a_limit_is_refused_before_a_cell_is_made(cli, monkeypatch, words, message):
    monkeypatch.delattr(cells, "make_cell")
    done = cli("sweep", "otsu", *words, "--dry-run")
    assert (done.status, message in done.err) == (2, True)


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("--seeds 0 --trainer.fast_dev_run true", "fast_dev_run"),
        ("--vary trainer.limit_val_batches=1.0,2 --dry-run", "limit_val_batches"),
        ("--vary trainer.overfit_batches=1..3 --trials 2", "overfit_batches"),
    ],
)
def test_lightnings_debugging_flags_are_refused(cli, tmp_path, words, flag):
    data = "--data.manifest", tmp_path / "unread.csv"
    done = cli("sweep", "waveunet", *words.split(), *data, "--out", tmp_path / "out")
    assert (done.status, (tmp_path / "out").exists()) == (2, False)
    assert f"trainer.{flag} is for debugging" in done.err


def test_the_limit_counts_only_the_cells_that_conditions_leave(cli, monkeypatch, tmp_path):
    (tmp_path / "s.yaml").write_text(
        "experiment: otsu\nspace: {data.min_radius: [1, 2], data.batch_size: [3, 4]}\n"
        "when: {data.batch_size: {data.min_radius: [2]}}"
    )
    for limit, status in (3, 0), (2, 2):
        monkeypatch.setattr(cells, "MOST_RUNS", limit)
        assert cli("sweep", tmp_path / "s.yaml", "--dry-run").status == status
