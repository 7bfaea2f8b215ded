import json
import re
from itertools import product

import numpy as np
import pytest


@pytest.fixture
def board(cli, runs):
    """The first ranking, as `leaderboard --json` prints it."""
    return lambda *words: json.loads(cli("leaderboard", runs, "--json", *words).out)["rankings"][0]


@pytest.fixture
def sizes(add_run):
    add_run("large", 0.9, parameters=10**6, training_seconds=5)
    add_run("wasteful", 0.7, parameters=10**5, training_seconds=1)
    add_run("<small>", 0.7, parameters=10**3, training_seconds=9)
    add_run("poor", 0.1, parameters=10**4, training_seconds=9)
    add_run("unknown", 0.95, parameters=None, training_seconds=None)


@pytest.mark.usefixtures("sizes")
def test_the_front_holds_the_rows_that_no_other_beats_on_every_objective(board):
    assert board()["pareto_front"] is None
    assert board("--against", "parameters")["pareto_front"] == ["large", "<small>"]
    both = board("--against", "parameters,training_seconds")
    assert both["pareto_front"] == ["large", "<small>", "wasteful"]


def test_a_further_score_counts_in_its_own_direction_and_by_its_mean(add_run, board):
    for name, f1, errors in ("a", 0.9, (1, 5)), ("b", 0.8, (2, 2)), ("c", 0.7, (4, 4)):
        for seed, esa in enumerate(errors):
            add_run(name, seed=seed, test={"skeleton_f1": f1, "esa": esa})
    assert board("--against", "esa")["pareto_front"] == ["a", "b"]


@pytest.mark.usefixtures("sizes")
def test_the_front_is_in_the_terminal_and_drawn_on_the_page(cli, runs, tmp_path):
    done = cli("leaderboard", runs, "--against", "parameters", "--out", tmp_path / "board")
    text = " ".join(done.out.split())
    assert "Skeleton F1 against Parameters: large (0.900, 1M); <small> (0.700, 1k)." in text
    assert "The Pareto front leaves out 1 row without parameters." in text
    page = (tmp_path / "board" / "index.html").read_text("utf-8")
    dots = re.findall(r'class="on-front" style="left:(.+?)%;bottom:(.+?)%" title="(.+?):', page)
    # Parameters run from 1k to 1M on a log scale, and the score from 0 to 1.
    assert dots == [("0.0", "70.0", "&lt;small&gt;"), ("100.0", "90.0", "large")]
    assert 'points="0.0,30.0 100.0,30.0 100.0,10.0 100,10.0"' in page


def test_an_unknown_objective_is_refused(add_run, cli):
    done = cli("leaderboard", add_run("a"), "--against", "params")
    assert (done.status, "did you mean 'parameters'" in done.err) == (2, True)


def test_each_objective_has_its_own_most_important_key(add_run, board, cli, runs, tmp_path):
    for loss, width, idle in product(range(3), range(2), range(2)):
        place = {"name": "s", "values": {"<loss>": loss, "width": width, "idle": idle}}
        add_run(f"{loss}{width}{idle}", loss / 4 + width / 10, parameters=1 + width, sweep=place)
    score, size = board("--against", "parameters")["importances"]
    assert list(score["shares"]) == ["<loss>", "width", "idle"]
    assert sum(score["shares"].values()) == pytest.approx(1)
    assert (size["objective"], size["shares"]["width"] > 0.99) == ("parameters", True)
    text = cli("leaderboard", runs, "--out", tmp_path / "board").out
    assert "Importance for Skeleton F1 in s: <loss> " in text
    page = (tmp_path / "board" / "index.html").read_text("utf-8")
    assert f"&lt;loss&gt;<td>{score['shares']['<loss>']:.0%}" in page


def test_a_range_on_a_log_scale_is_told_from_one_that_does_nothing(add_run, board):
    for n, (power, idle) in enumerate(np.random.default_rng(0).uniform(-6, 0, (40, 2)).tolist()):
        place = {"name": "s", "values": {"lr": 10**power, "idle": idle}}
        add_run(str(n), 1 - abs(power + 4) / 4, sweep=place)
    assert board()["importances"][0]["shares"]["lr"] > 0.8


def test_rows_that_all_tie_give_no_importances(add_run, board):
    for a, b in product(range(3), repeat=2):
        add_run(f"{a}{b}", sweep={"name": "s", "values": {"a": a, "b": b}})
    assert board()["importances"] == []


def test_two_ablations_of_one_key_each_give_no_importances(add_run, board):
    for key, value in product("ab", range(3)):
        add_run(f"{key}{value}", value / 3, sweep={"name": "waveunet", "values": {key: value}})
    assert board()["importances"] == []


FAILED = {"findings": [{"kind": "collapsed", "message": "", "advice": ""}]}
EMPTY = {"volumes": [{"id": "v", "split": "test", "scores": {"empty_predictions": 1}}]}


@pytest.mark.parametrize("failure", [FAILED, EMPTY])
def test_failed_rows_have_no_part_in_importances(add_run, board, printed, failure):
    for real, idle in product(range(4), range(3)):
        place = {"name": "s", "values": {"real": real, "idle": idle}}
        f1, fields = (0.5 + real / 100, {}) if idle else (0, failure)
        add_run(f"{real}{idle}", f1, sweep=place, **fields)
    assert board()["importances"][0]["shares"]["real"] > 0.9
    assert "The importances for s leave out 4 failed rows." in printed()


def test_too_few_sound_rows_give_no_importances_and_the_board_says_so(add_run, board, printed):
    for a, b in product(range(4), range(2)):
        place = {"name": "s", "values": {"a": a, "b": b}}
        add_run(f"{a}{b}", a / 4, sweep=place, **({} if a + b else FAILED))
    assert board()["importances"] == []
    assert "for s: its keys need 8 rows, and it has 7, besides 1 failed row." in printed(200)
