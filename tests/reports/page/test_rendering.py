import json
import re
from datetime import date

import pytest

from neurolight import InputError

F1S = {f"v{at}": 0.5 + at / 50 for at in range(10)}


def shifted(gap, wobble=0.002):
    return {name: f1 + gap + wobble * (-1) ** at for at, (name, f1) in enumerate(F1S.items())}


def test_the_page_holds_notes_reasons_volumes_and_skipped_files(add_run, runs, page):
    for seed, f1 in enumerate([0.90, 0.92]):
        volume = {"id": "OP_5", "split": "test", "scores": {"skeleton_f1": f1 / 2}}
        add_run("a", f1, seed=seed, volumes=[volume], notes=["Synthetic phantoms"])
    add_run("b", parts={"tolerance": 4.0}, val={}, test={})
    (runs / "result.json").touch()
    text = page().text
    for words in (
        "Choose on val",
        "Synthetic phantoms",
        "1 a 2 0.910",
        "OP_5 test 0.455",
        "tolerance is 4.0, not 6.0",
        "result.json: is not valid JSON",
    ):
        assert words in text


def test_the_page_names_its_data_and_counts_volumes_groups_seeds_and_days(add_run, page):
    volumes = [
        {"id": name, "split": "test", "group": name[0], "scores": {"skeleton_f1": 0.5}}
        for name in ("a1", "a2", "b1")
    ]
    for seed in range(3):
        add_run("net", seed=seed, volumes=volumes, dataset="cortex", date=f"2026-03-0{seed + 1}")
    add_run("filter", volumes=volumes, dataset="cortex", parameters=0)
    text = page().text
    for words in (
        "Methods compared on cortex",
        f"Built on {date.today()}",
        "Test volumes 3 in 2 groups",
        "Seeds 3 for each trained row",
        "Scored 2026-03-01 to 2026-03-03 unknown for some runs",
    ):
        assert words in text
    assert "<h1>Supplement 2</h1>" in page(title="Supplement 2").source


@pytest.mark.parametrize(
    ("manifest", "name"),
    [("/data/dim/manifest.csv", "dim"), (r"D:\lab\cortex.csv", "cortex"), (None, "unknown")],
)
def test_a_result_without_a_datasets_name_takes_its_manifests(add_run, page, manifest, name):
    add_run("a", config={"data": {"manifest": manifest}})
    assert f"Dataset {name} " in page().text


def test_a_cross_validation_counts_its_folds_and_every_volume(add_volumes, page):
    for fold, names in enumerate(["ab", "cd"]):
        scores = dict.fromkeys(names, 0.5)
        add_volumes("net", scores, folds=2, fold=fold, at=f"fold-{fold}/result.json")
    assert "Test volumes 4 Folds 2" in page().text


def test_a_cross_validation_that_lacks_a_fold_is_listed_without_ranks(add_volumes, page):
    for name in "ab":
        add_volumes(name, {"v": 0.5}, folds=2, fold=0, colour="red")
    text = page().text
    assert "Not ranked" in text
    assert "seed 0 lacks fold 1" in text


def test_the_account_of_the_intervals_says_what_they_cover(add_volumes, page):
    add_volumes("a", F1S)
    assert "other seeds and other volumes" in page().text
    assert "It holds for these volumes alone" in page(interval="seeds").text


def test_the_matrix_gives_each_verdict_a_symbol_an_interval_wins_and_advice(add_volumes, page):
    rows = {
        "top": shifted(0.2, 0),
        "twin": shifted(0.1995),
        "shaky": shifted(0.19, 0.1),
        "low": F1S,
    }
    for name, scores in rows.items():
        add_volumes(name, scores, parameters=0)
    text = page().text
    first_line = text.partition("top twin shaky low")[2].partition(" twin ")[0]
    assert re.search(r"= \+0\.00\d -0\.00\d to \+0\.00\d wins 5 of 10 ", first_line)
    assert re.search(r"\? \+0\.010 -0\.\d+ to \+0\.\d+ wins 5 of 10 needs about ", first_line)
    assert "▲ +0.200 +0.200 to +0.200 wins 10 of 10" in first_line
    assert "low ▼ -0.200 -0.200 to -0.200 wins 0 of 10" in text


def test_an_ensemble_a_submission_and_a_fused_row_say_what_they_are(add_volumes, page):
    unknown = dict.fromkeys(["parameters", "training_seconds", "labels_used", "threshold"])
    add_volumes("other", F1S, kind="submission", missing=["v3"], **unknown)
    add_volumes("both", F1S, kind="ensemble", members=["net seed 0", "net seed 1"])
    fused = {"model": {"init_args": {"image_weight": 0.7}}}
    add_volumes("mix", F1S, config=fused, test={"skeleton_f1": 0.6, "skeleton_f1_unfused": 0.25})
    text = page().text
    for words in (
        "other submission" + " unknown" * 8,
        "It lacks 1 volume, scored as empty: v3",
        "its members: net seed 0; net seed 1",
        "mix fused",
        "From the probability alone, its Skeleton F1 is 0.250",
    ):
        assert words in text


def test_a_row_far_below_the_rest_is_said_to_be_off_the_scale(add_run, page):
    for name, f1 in [("a", 0.98), ("b", 0.97), ("failed", 0.1)]:
        add_run(name, f1)
    assert "failed 1 0.100 ◂ off the scale" in page().text


def test_variants_have_an_effect_plot_only_beside_another_key(add_run, page):
    for name in "ab":
        add_run(name, sweep={"name": "s", "variant": name, "values": {"lr": 1}})
    assert "Effects" not in page().text
    add_run("c", sweep={"name": "s", "variant": "a", "values": {"lr": 2}})
    assert "variant s" in page().text


def test_the_page_needs_no_other_file(add_volumes, page):
    add_volumes("a", {"v": 0.5}, colour="red")
    written = page()
    links = [link for link in written.values("href") + written.values("src") if link[0] != "#"]
    assert [link.split(",")[0] for link in links] == ["data:", "data:image/jpeg;base64"]
    assert not re.search(r"url\(|@import|https?:|fetch\(", written.source)


def test_users_text_stays_text(add_volumes, page):
    text = '\'"></script><!--<marquee onstart="x">{{ 1 }}&amp;'
    for seed, kind in enumerate(["run", "ensemble", "submission"]):
        add_volumes(
            f"{text}{seed}",
            {text: 0.5},
            colour="red",
            at=f"{text}/{seed}/result.json",
            kind=kind,
            test={"skeleton_f1": 0.5, text: 1},
            own_scores=[{"key": text, "title": text, "meaning": text, "bounds": [0, 1]}],
            curves={f"val/{text}": [(1, 0.5)]},
            sweep={"name": text, "variant": text + "2", "values": {text: text}},
            config={text: f"{text}{seed}", "data": {"cube": text, "batch_size": text}},
            hardware={"gpu": text, "precision": text},
            parts={text: text},
            **dict.fromkeys(["dataset", "date"], text),
            **dict.fromkeys(["notes", "members", "missing"], (text,)),
        )
    written = page(title=text)
    assert "<marquee" not in written.source
    assert not written.values("onstart")
    assert f"{text}0 {text}2 {text}={text}" in written.text
    embedded = re.search('<script type="application/json">(.*?)</script>', written.source)[1]
    assert json.loads(embedded)["volumes"] == [text]


def test_a_table_that_the_user_wrote_beside_our_page_is_kept(add_run, page):
    add_run("earlier")
    table = page().path.with_name("leaderboard.tex")
    table.write_text("my own table")
    with pytest.raises(InputError, match="not as a leaderboard wrote it"):
        page()
    assert table.read_text() == "my own table"


def test_our_own_page_is_rebuilt_but_another_needs_overwriting(add_run, page):
    add_run("earlier")
    index = page().path
    add_run("later")
    assert "later" in page().text
    index.write_text("<h1>Our lab</h1>")
    with pytest.raises(InputError, match="--overwrite"):
        page()
    assert index.read_text() == "<h1>Our lab</h1>"
    assert "later" in page(overwrite=True).text


def test_findings_are_on_the_page_in_the_terminal_and_in_the_json(
    add_run, page, printed, cli, runs
):
    empty = {"kind": "empty", "message": "It finds <none>.", "advice": "Try this."}
    rising = {"kind": "rising", "message": "It rose.", "advice": "Go on."}
    add_run("a", 0, findings=[empty])
    add_run("a", 0.6, seed=1)
    add_run("b", 0.7, findings=[rising])
    text, terminal = page().text, printed()
    for remark in "Predicts nothing: a (1 of 2 runs). Try this.", "still rising: b. Go on.":
        assert (remark in text, remark in terminal) == (True, True)
    assert "Predicts nothing in seed 0. It finds <none>." in text
    assert ("a (failed)" in terminal, "b (failed)" in terminal) == (True, False)
    rows = json.loads(cli("leaderboard", runs, "--json").out)["rankings"][0]["rows"]
    found = [(row["failed"], row["runs"][0]["findings"]) for row in rows]
    assert found == [(False, [rising]), (True, [empty])]
