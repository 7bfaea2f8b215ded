import shutil

import pytest

from neurolight import InputError
from neurolight.reports.reading.duplicates import without_repeats
from neurolight.reports.reading.run_folders import read_runs


def collect_runs(paths):
    skipped = []
    return without_repeats(read_runs(paths, skipped)[0], skipped), skipped


def recipes(*paths):
    found, skipped = collect_runs(paths)
    assert skipped == []
    return [run.result.recipe for run in found]


def test_a_run_is_found_by_its_file_its_folder_or_a_folder_above(add_run, runs):
    file = add_run("a", at="sweep/trials/0/result.json")
    assert recipes(file) == recipes(file.parent) == recipes(runs) == ["a"]


def test_results_of_any_name_are_found_among_other_json_files(add_run, runs):
    add_run("a", at="team/ada.json")
    (runs / "board.json").write_text('{"format": 1, "rankings": [{"recipe": "a"}]}')
    (runs / "list.json").write_text("[1, 2]")
    (runs / "commented.json").write_text("// settings\n{}")
    assert recipes(runs) == ["a"]


@pytest.mark.parametrize("folder", ["wandb", "checkpoints", ".git", "probability.zarr"])
def test_a_runs_own_subfolders_are_not_searched(add_run, runs, folder):
    add_run("a", at=f"run/{folder}/files/result.json")
    assert recipes(runs) == []
    assert recipes(runs / "run" / folder) == ["a"]


def test_linked_folders_are_searched_and_a_loop_ends(add_run, runs, tmp_path):
    add_run("a")
    (runs / "loop").symlink_to(runs)
    (tmp_path / "chosen").mkdir()
    (tmp_path / "chosen" / "link").symlink_to(runs)
    assert recipes(tmp_path / "chosen") == ["a"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_saved_again_on_windows_is_read(add_run, runs, encoding):
    file = add_run("a")
    file.write_text(file.read_text(), encoding, newline="\r\n")
    assert recipes(runs) == ["a"]


@pytest.mark.parametrize("name", ["b/result.json", "ada.json"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:200],
        lambda text: text.replace('"skeleton_f1": 0.5', '"skeleton_f1": NaN'),
        lambda text: text.replace('"format": ', '"format": 9'),
    ],
    ids=["cut short", "not a number", "newer"],
)
def test_a_damaged_result_is_named_and_the_rest_are_read(add_run, runs, name, damage):
    add_run("a")
    file = add_run("b", at=name)
    file.write_text(damage(file.read_text()))
    found, [line] = collect_runs([runs])
    assert [run.result.recipe for run in found] == ["a"]
    assert line.startswith(f"{file}: ")


def test_a_file_given_by_name_is_reported_whatever_it_holds(runs):
    (runs / "metrics.csv").write_text("step,loss")
    assert "metrics.csv: is not valid JSON" in collect_runs([runs / "metrics.csv"])[1][0]


def test_a_copy_counts_once_and_the_one_with_overlays_is_kept(add_run, runs):
    volume = {"id": "v", "split": "test", "scores": {}, "overlay": "v.png"}
    file = add_run("b", volumes=[volume])
    (file.parent / "v.png").touch()
    shutil.copy(file, runs / "a.json")
    found, skipped = collect_runs([runs, runs / "a.json", file.parent])
    assert ([run.path for run in found], skipped) == ([file], [])


def test_a_seed_run_twice_with_other_scores_counts_once_and_is_named(add_run, runs):
    first, second = add_run("a", 0.5, at="1/result.json"), add_run("a", 0.6, at="2/result.json")
    found, [line] = collect_runs([runs])
    assert [run.path for run in found] == [first]
    assert line.startswith(f"{second}: repeats the recipe and seed of {first}")


def test_a_mistyped_path_is_an_error_even_beside_a_good_one(add_run, runs):
    add_run("a")
    with pytest.raises(InputError, match="typo: does not exist"):
        collect_runs([runs, runs / "typo"])
