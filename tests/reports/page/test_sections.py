import pytest

from neurolight.reports import build_leaderboard
from neurolight.reports.page import sections, views


@pytest.fixture
def six_rows(add_volumes):
    for at in range(6):
        add_volumes(f"row{at}", {"x": 0.9 - at / 10, "y": 0.8 - at / 10}, colour="red")


@pytest.fixture
def plan(runs):
    return lambda **options: sections.plan_sections(build_leaderboard([runs], **options))


def names(rows):
    return [row.name for row in rows]


@pytest.mark.usefixtures("six_rows")
def test_each_score_ranks_and_compares_anew(plan):
    by_f1, by_esa = plan()[0].views
    assert names(by_esa.rows) == names(by_f1.rows)[::-1]
    assert (by_f1.baseline.name, by_esa.baseline.name) == ("row0", "row5")
    assert by_esa.matrix.gaps[0][1].gap == "-1.00"


@pytest.mark.usefixtures("six_rows")
def test_a_large_board_details_its_top_rows_and_the_baseline_and_says_so(plan, page, monkeypatch):
    monkeypatch.setattr(sections, "DETAILED_ROWS", 3)
    monkeypatch.setattr(views, "MATRIX_ROWS", 2)
    monkeypatch.setattr(views, "LISTED_ROWS", 4)
    [section] = plan(baseline="row4")
    assert list(section.details) == ["row0", "row1", "row4"]
    assert names(section.views[0].matrix.rows) == ["row0", "row4"]
    assert [len(view.rows) for view in section.views] == [6, 4]
    written = page(baseline="row4")
    assert "are given for 3 of the 6 rows" in written.text
    assert "It holds 2 of the 6 ranked rows" in written.text
    assert "lists 4 of the 6 rows" in written.source


@pytest.mark.usefixtures("six_rows")
@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_WORK"])
def test_the_scores_that_a_large_board_does_not_offer_are_named(page, monkeypatch, limit):
    monkeypatch.setattr(views, limit, 10)
    written = page()
    assert "template" not in written.tags
    assert "Build it with --metric for esa." in written.text


@pytest.mark.usefixtures("six_rows")
def test_the_tables_share_the_rows_with_details(add_run, plan, monkeypatch):
    monkeypatch.setattr(sections, "DETAILED_ROWS", 4)
    add_run("apart", parts={"tolerance": 4.0})
    assert [len(section.details) for section in plan()] == [3, 1]


@pytest.mark.usefixtures("six_rows")
def test_a_picture_is_embedded_once_however_many_scores_and_pairs_show_it(page):
    assert page().source.count("data:image/jpeg") == 12


def test_an_effect_has_a_scale_of_its_own(add_run, plan):
    add_run("outside", 0.1)
    add_run("beside", 0.2)
    for lr, f1 in [(1, 0.90), (2, 0.94)]:
        add_run(f"lr{lr}", f1, sweep={"name": "s", "values": {"lr": lr}})
    [view] = plan()[0].views
    assert view.axis.holds(0.1)
    assert view.axis_of(view.effects[0]).labels == ("0.9", "0.94")
