import pytest

from neurolight.reports import build_leaderboard
from neurolight.reports.page.curves import MOST_LINES, MOST_POINTS, chart_curves


@pytest.fixture
def charts(runs):
    def chart(keys=("skeleton_f1",)):
        ranking = build_leaderboard([runs]).rankings[0]
        return chart_curves(ranking, ranking.rows[0], keys)

    return chart


def test_each_seed_is_a_line_on_one_scale(add_run, charts):
    add_run("a", seed=3, curves={"val/skeleton_f1": [(50, 0.2), (100, 0.8)]})
    add_run("a", seed=7, curves={"val/skeleton_f1": [(25, 0.5)]})
    [chart] = charts()
    assert (chart.title, chart.last_step) == ("Skeleton F1 on val", 100)
    assert chart.axis.labels == ("0.2", "0.8")
    assert [(line.seed, line.points, line.single) for line in chart.lines] == [
        (3, "500,1000 1000,0", False),
        (7, "250,500 250,500", True),
    ]


def test_no_two_seeds_are_drawn_alike(add_run, charts):
    for seed in range(MOST_LINES + 1):
        add_run("a", seed=seed, curves={"train/loss": [(1, 2.0), (2, 1.0)]})
    [chart] = charts()
    assert len({line.style for line in chart.lines}) == len(chart.lines) == MOST_LINES


def test_a_result_without_curves_takes_those_of_the_metrics_beside_it(add_run, charts):
    metrics = "step,train/loss,val/skeleton_f1\n5,2,\n8,nan,\n10,1,0.5\n"
    add_run("a").with_name("metrics.csv").write_text(metrics)
    loss, score = charts()
    assert (loss.lines[0].points, score.key) == ("500,0 1000,1000", "skeleton_f1")


@pytest.mark.parametrize("content", [b"", b"a,b\n1,2\n", b"step,a\nx,1\n", b"step\n1,2\n", b"\xff"])
def test_damaged_metrics_give_no_curve(add_run, charts, content):
    add_run("a").with_name("metrics.csv").write_bytes(content)
    assert charts() == []


def test_another_val_score_stands_in_for_one_that_was_not_logged(add_run, charts):
    add_run("a", curves={"val/voxel_f1": [(1, 0.5)], "val/skeleton_f1": []})
    assert [chart.key for chart in charts()] == ["voxel_f1"]


def test_a_long_loss_is_thinned_and_its_first_steps_do_not_flatten_it(add_run, charts):
    loss = [(step, 1e4 if step < 10 else 1 - step / 1000) for step in range(1000)]
    add_run("a", curves={"train/loss": loss})
    [chart] = charts()
    assert len(chart.lines[0].points.split()) <= MOST_POINTS
    assert chart.axis.high <= 3


@pytest.mark.parametrize("fields", [{"parameters": 0}, {"kind": "submission"}, {"at": "ada.json"}])
def test_metrics_are_no_curves_of_a_filter_a_submission_or_a_loose_result(add_run, charts, fields):
    add_run("a", **fields).with_name("metrics.csv").write_text("step,val/skeleton_f1\n0,0.5\n")
    assert charts() == []
