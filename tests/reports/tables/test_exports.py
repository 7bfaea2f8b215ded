import csv
import json

import pytest
from markdown_it import MarkdownIt

from neurolight import InputError
from neurolight.reports import build_leaderboard, format_leaderboard, write_leaderboard
from neurolight.runs.unfinished import Unfinished

NAME = r"=a|b_c_ *d* <i>[e](f) `g` \input{h} 5% & $i$ #j ~k^ &amp;"


@pytest.fixture
def board(add_run, runs):
    for seed, f1 in enumerate([0.90, 0.92]):
        add_run("a", f1, seed=seed, method=NAME, notes=[NAME])
    add_run("b", 0.5)
    Unfinished(sweep="s", cell="c/seed-0", state="failed", cause=f"{NAME}\nmore").write(runs / "c")
    return build_leaderboard([runs], baseline=NAME)


def test_markdown_renders_to_a_table_of_plain_text(board):
    tokens = (
        MarkdownIt().enable(["table", "strikethrough"]).parse(format_leaderboard(board, "markdown"))
    )
    inlines = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for parts in inlines for part in parts} == {"text"}
    texts = ["".join(part.content for part in parts) for parts in inlines]
    assert texts[texts.index(NAME) :][:4] == [NAME, "2", "0.910 [0.655, 1]", "baseline"]
    assert texts[texts.index("b") :][:6] == ["b", "1", "0.500", "-0.410", "open", "1-2"]
    assert "Open verdicts: b: needs 3 seeds or more." in texts
    assert f"Failed in s: c/seed-0 ({NAME} more)" in texts


def test_latex_escapes_every_special_character(board):
    (row,) = [line for line in format_leaderboard(board, "latex").splitlines() if line[:3] == "1 &"]
    assert row.startswith(
        r"1 & =a\textbar{}b\_c\_ {*}d{*} \textless{}i\textgreater{}{[}e{]}(f) `g` "
        r"\textbackslash{}input\{h\} 5\% \& \$i\$ \#j \textasciitilde{}k\textasciicircum{} \&amp; "
        r"& 2 & 0.910 {[}0.655, 1{]} & baseline"
    )


def test_csv_holds_numbers_and_no_formula(board):
    first, second, failed = csv.DictReader(format_leaderboard(board, "csv").splitlines())
    assert (first["name"], failed["state"]) == (f"'{NAME}", "failed")
    assert float(first["test_skeleton_f1_margin"]) == pytest.approx(0.255, abs=1e-3)
    assert float(second["difference"]) == pytest.approx(-0.41)


def test_json_holds_differences_and_failed_cells(board):
    record = json.loads(format_leaderboard(board, "json"))
    assert record["rankings"][0]["rows"][1]["difference"]["clear"] is False
    assert record["rankings"][0]["rows"][1]["difference"]["verdict"] == "open"
    assert record["unfinished"][0]["state"] == "failed"


@pytest.mark.parametrize("form", ["markdown", "latex", "csv", "json"])
def test_every_form_marks_fused_rows_ensembles_and_submissions(add_run, runs, form):
    unknown = dict.fromkeys(["parameters", "training_seconds", "labels_used", "threshold"])
    add_run("a", config={"model": {"init_args": {"image_weight": 0.7}}})
    add_run("b", kind="ensemble")
    add_run("c", kind="submission", missing=["OP9"], **unknown)
    text = format_leaderboard(build_leaderboard([runs]), form)
    assert all(word in text for word in ("fused", "ensemble", "submission", "OP9"))
    assert {"csv": ",1,,,,", "json": '"parameters": null'}.get(form, "unknown") in text


def test_a_title_stays_text(add_run, runs):
    add_run("a")
    board = build_leaderboard([runs], title="50% *of* it")
    assert format_leaderboard(board, "markdown").startswith("# 50% \\*of\\* it\n")
    assert r"\caption{50\% {*}of{*} it. " in format_leaderboard(board, "latex")


def test_every_form_is_written_and_none_over_a_users_file(board, runs, tmp_path):
    (tmp_path / "leaderboard.md").write_text("mine")
    with pytest.raises(InputError, match=r"leaderboard\.md: already exists"):
        write_leaderboard(board, tmp_path)
    assert not (tmp_path / "index.html").exists()
    write_leaderboard(board, runs)
    assert {file.suffix for file in runs.glob("leaderboard.*")} == {".md", ".tex", ".csv", ".json"}
    assert build_leaderboard([runs], baseline=NAME) == board
