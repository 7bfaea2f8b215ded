import pytest

from neurolight.reports import build_leaderboard


def seeds(rows):
    return {row.name: row.seeds for row in rows}


@pytest.mark.parametrize(
    ("change", "names"),
    [
        ({"parameters": 3633}, ["a parameters=171234", "a parameters=3633"]),
        ({"code": {"lab.Net": "beef"}}, ["a code=earlier", "a code=Net@beef"]),
    ],
)
def test_runs_of_one_recipe_and_different_models_do_not_pool(add_run, rows, change, names):
    add_run("a", seed=0)
    add_run("a", seed=1, **change)
    assert seeds(rows()) == dict(zip(names, [(0,), (1,)], strict=True))
    assert len({row.recipe for row in rows()}) == 2


def test_commits_pool_until_a_seed_shows_that_they_differ(add_run, rows, runs):
    add_run("a", 0.5, seed=0, git_commit="1111111111")
    add_run("a", 0.6, seed=1, git_commit="2222222222")
    assert seeds(rows()) == {"a": (0, 1)}
    add_run("a", 0.7, seed=0, git_commit="2222222222", at="again/result.json")
    assert seeds(rows()) == {"a commit=1111111": (0,), "a commit=2222222": (0, 1)}
    assert build_leaderboard([runs]).skipped == ()


@pytest.mark.parametrize("at", ["0/result.json", "z/result.json"])
def test_a_run_scored_again_with_more_scores_counts_once_with_all_of_them(add_run, runs, at):
    add_run("a", git_commit="1")
    richer = add_run("a", test={"skeleton_f1": 0.5, "erl": 0.25}, git_commit="2", at=at)
    board = build_leaderboard([runs])
    [row] = board.rankings[0].rows
    assert ([run.path for run in row.runs], board.skipped) == ([richer], ())
