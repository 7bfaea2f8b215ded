import json
import subprocess
import sys
import time

import pytest

from neurolight.runs.unfinished import Unfinished


def test_json_is_one_value_and_all_else_goes_to_stderr(add_run, runs, cli, tmp_path):
    files = [add_run("a", f1, seed=seed) for seed, f1 in enumerate([0.90, 0.92])]
    (runs / "result.json").touch()
    outcome = cli("leaderboard", runs, "--json", "--out", tmp_path / "board")
    board = json.loads(outcome.out)
    [row] = board["rankings"][0]["rows"]
    assert (outcome.status, board["format"], len(board["skipped"])) == (0, 1, 1)
    assert (row["rank"], row["name"], row["n"]) == (1, "a", 2)
    assert row["test"]["skeleton_f1"]["interval"] == pytest.approx([0.783, 1], abs=1e-3)
    assert [run["path"] for run in row["runs"]] == list(map(str, files))
    assert f"Skipped {runs / 'result.json'}" in outcome.err
    assert f"Wrote {tmp_path / 'board' / 'index.html'}" in outcome.err


def test_metric_and_split_choose_the_ranking(add_run, runs, cli):
    add_run("worse", 0.9, val={"esa": 2.0})
    add_run("better", 0.1, val={"esa": 1.0})
    text = cli("leaderboard", runs, "--metric", "esa", "--split", "val").out
    assert text.startswith("ESA on val (2 runs of 2 recipes, lower is better)")
    assert text.index("better ") < text.index("worse")


def test_the_margin_the_interval_and_the_title_are_options(add_row, runs, cli):
    add_row("a", [[0.50, 0.9], [0.52, 0.9], [0.54, 0.9]])
    add_row("b", [[0.9, 0.51], [0.9, 0.532], [0.9, 0.551]])
    options = "--margin", "0.05", "--interval", "seeds", "--title", "Ours", "--json"
    board = json.loads(cli("leaderboard", runs, *options).out)
    [ranking] = board["rankings"]
    assert (board["title"], ranking["margin"]) == ("Ours", 0.05)
    assert [row["difference"]["verdict"] for row in ranking["rows"] if row["difference"]] == [
        "same"
    ]


@pytest.mark.parametrize("margin", ["-1", "nan", "inf"])
def test_a_margin_that_is_no_distance_is_refused(add_run, cli, margin):
    outcome = cli("leaderboard", add_run("a"), "--margin", margin)
    assert (outcome.status, "give a difference in score" in outcome.err) == (2, True)


def test_a_file_as_the_out_folder_is_refused_in_one_line(add_run, runs, cli):
    outcome = cli("leaderboard", runs, "--out", add_run("a"), "--overwrite")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert "is a file; give a folder" in outcome.err


def test_the_command_imports_no_torch_and_no_matplotlib(add_run, runs, tmp_path):
    add_run("a")
    script = (
        "import sys; from neurolight.cli import main; status = main(sys.argv[1:]); "
        "print(status, {'torch', 'matplotlib'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, "leaderboard", runs, "--out", tmp_path]
    assert subprocess.check_output(command).splitlines()[-1] == b"0 set()"


def test_a_running_cell_shows_as_running_until_its_heartbeat_stops(
    add_run, runs, cli, tmp_path, monkeypatch
):
    add_run("a")
    Unfinished(sweep="s", cell="b/seed-0").write(runs / "other-worker" / "b")
    Unfinished(sweep="s", cell="b/seed-0", state="running").write(runs / "worker" / "b")
    text = cli("leaderboard", runs, "--out", tmp_path / "board").out
    assert ("Running in s: b/seed-0" in text, "Missing" in text) == (True, False)
    assert ">running<" in (tmp_path / "board" / "index.html").read_text("utf-8")
    later = time.time() + 31
    monkeypatch.setattr(time, "time", lambda: later)
    (cell,) = json.loads(cli("leaderboard", runs, "--json").out)["unfinished"]
    assert cell == {"sweep": "s", "cell": "b/seed-0", "state": "missing", "cause": None}


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 9}', "newer format 9; upgrade"), ("[1]", "is damaged"), ("{", "is damaged")],
)
def test_a_cells_record_that_cannot_be_read_is_named(add_run, runs, cli, text, message):
    add_run("a")
    (runs / "cell.json").write_text(text)
    done = cli("leaderboard", runs)
    assert (done.status, message in done.err) == (0, True)
