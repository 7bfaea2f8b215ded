import re

import pytest

SCORES = {"esa": 1.5, "dsa": 4.25, "pds": 0.125, "voxel_f1": 0.75, "cldice": 0.875}


@pytest.fixture
def two_seeds(add_run):
    for seed, f1 in enumerate([0.90, 0.92]):
        add_run(
            "waveunet",
            f1,
            seed=seed,
            test={"skeleton_f1": f1, "empty_predictions": seed, **SCORES},
            volumes=[{"id": name, "split": "test", "scores": {}} for name in "abc"],
            sweep={"name": "s", "values": {"structure": "DIDn", "wavelet": "bior2.2"}},
        )


@pytest.mark.usefixtures("two_seeds")
def test_a_wide_terminal_shows_every_column(printed):
    # The standard error is 0.01, and t is 12.706 for one degree of freedom.
    assert (
        "1 waveunet structure=DIDn wavelet=bior2.2 2 0.910 [0.783, 1] 0.090 "
        "1.50 0.750 0.875 171k 2.5 min yes 1/6"
    ) in " ".join(printed(200).split())


@pytest.mark.usefixtures("two_seeds")
def test_80_columns_break_no_word_and_name_the_columns_left_out(printed):
    text = printed(80)
    assert max(map(len, text.splitlines())) <= 80
    assert {"structure=DIDn", "wavelet=bior2.2", "0.910", "[0.783,", "0.090", "1/6"} <= {
        *text.split()
    }
    assert "On the page and in --json: ESA, Voxel F1, clDice, Training time." in text


def test_80_columns_hold_the_unfused_score_the_verdict_and_its_advice(add_row, printed):
    fused = {"model": {"init_args": {"image_weight": 0.7}}}
    add_row("neurite-mining", [[0.99, 0.9, 0.95], [0.98, 0.92, 0.96]], config=fused)
    add_row("waveunet", [[0.9, 0.93, 0.9], [0.91, 0.95, 0.88]])
    text = printed(80)
    assert max(map(len, text.splitlines())) <= 80
    assert re.search(r"neurite-mining \(fused\) .* unknown +baseline", text)
    assert re.search(r"waveunet .* 0\.912 +-0\.038 +open +1/3 +1-2", text)
    assert "waveunet: needs about" in text


def test_the_empty_column_is_shown_only_when_a_prediction_is_empty(add_run, printed):
    add_run("a", test={"skeleton_f1": 0.5, "empty_predictions": 0})
    assert "Empty" not in printed()
    add_run("b", val={"empty_predictions": 1})
    assert "Empty" in printed()


def test_notes_and_reasons_are_said(add_run, printed):
    add_run("a", notes=["Synthetic phantoms", "Denoised"])
    add_run("b", notes=["Synthetic phantoms"])
    add_run("c", parts={"test_data": ""}, test={})
    add_run("d", parts={"test_data": "", "val_data": ""}, test={}, val={})
    assert {
        "Note: Synthetic phantoms",
        "Note: Denoised (1 of 2 rows)",
        "Not comparable with table 1: the test data differs.",
        "These runs have no test scores, so val is shown.",
        "These runs have no scores, as no val or test volume has a label.",
    } <= set(printed().splitlines())


def test_markup_and_escapes_in_users_text_are_shown_not_obeyed(add_run, printed):
    add_run("a", method="[/red]:smile:\x1b[2J", notes=["[bold]two\nlines\x9b"])
    text = printed()
    assert r"[/red]:smile:\x1b[2J" in text
    assert r"[bold]two lines\x9b" in text


def test_an_ascii_terminal_is_sent_ascii(add_run, printed):
    add_run("a", 0.50, seed=0, method="µnet")
    add_run("a", 0.52, seed=1, method="µnet")
    assert {r"\xb5net", "+-0.127"} <= set(printed(encoding="ascii").split())


def test_a_long_ranking_shows_its_best_rows_and_counts_the_rest(add_run, printed):
    for number in range(52):
        add_run(f"run{number}", number / 100)
    text = printed()
    assert [f"run{number}" in text.split() for number in (51, 2, 1)] == [True, True, False]
    assert "2 more rows" in text
