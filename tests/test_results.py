import pytest

from benchmarks.results.__main__ import PAGE, rebuilt
from benchmarks.results.archive import ARCHIVE
from benchmarks.results.claims import verdict
from neurolight.reports import Estimate
from neurolight.runs import read_result

AHEAD, BEHIND, UNSURE = Estimate(0.2, 0.1, 3), Estimate(-0.2, 0.1, 3), Estimate(-0.2, 0.3, 3)


def test_the_page_of_results_is_what_the_committed_runs_give():
    page = PAGE.read_text("utf-8")
    assert rebuilt(page) == page, "run `make results`"
    assert all(f"<!-- scores {sweep.name} " in page for sweep in ARCHIVE.iterdir())


def test_the_committed_runs_are_figures_only():
    files = [path for path in ARCHIVE.rglob("*") if path.is_file()]
    assert {file.name for file in files} == {"result.json"}
    assert not any(read_result(file).config["data"]["manifest"].startswith("/") for file in files)


@pytest.mark.parametrize(
    ("leads", "said"),
    [
        ([AHEAD, AHEAD], "**Held**"),
        ([AHEAD, UNSURE, BEHIND], "**Did not hold**"),
        ([UNSURE], "Cannot be told from noise"),
        ([AHEAD, UNSURE], "Cannot be told from noise; 1 of 2 pairs held"),
    ],
)
def test_a_claim_holds_only_if_each_of_its_comparisons_does(leads, said):
    assert verdict(leads) == said
