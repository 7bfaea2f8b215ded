import gzip
import json

import pytest

from benchmarks.results.__main__ import PAGES, rebuilt
from benchmarks.results.archive import ARCHIVE, pack_names, read_sweep, sweeps_without_results
from benchmarks.results.claims import Claim, read_claims, verdict
from neurolight import InputError
from neurolight.reports import Difference, build_leaderboard
from neurolight.sweeps import list_cells, load_sweep

CLAIMS = [claim for claims in read_claims().values() for claim in claims]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_a_page_of_results_is_what_the_committed_runs_give(path):
    page = path.read_text("utf-8")
    assert rebuilt(page) == page, "run `make results`"


def test_every_committed_file_is_a_pack_that_a_page_shows():
    page = PAGES[-1].read_text("utf-8")
    assert len(pack_names()) == len([*ARCHIVE.iterdir()])
    assert [name for name in pack_names() if f"<!-- scores {name} " not in page] == []


def test_the_committed_runs_build_one_board_and_name_no_local_path():
    assert build_leaderboard([ARCHIVE]).skipped == ()
    assert not any(b'":"/' in gzip.decompress(path.read_bytes()) for path in ARCHIVE.iterdir())


def test_seeds_that_do_not_pool_are_refused_and_not_left_out_of_a_table(tmp_path, monkeypatch):
    pack = ARCHIVE / "dice-lovasz.sim-2d.jsonl.gz"
    *lines, last = gzip.decompress(pack.read_bytes()).splitlines()
    lines.append(json.dumps(json.loads(last) | {"recipe": "another"}).encode())
    (tmp_path / "split.sim-2d.jsonl.gz").write_bytes(gzip.compress(b"\n".join(lines)))
    monkeypatch.setattr("benchmarks.results.archive.ARCHIVE", tmp_path)
    with pytest.raises(InputError, match="differ in their recipe"):
        read_sweep("split.sim-2d")


def test_a_sweep_is_called_unrun_only_until_it_has_a_pack(monkeypatch):
    assert "`methods-3d`" not in sweeps_without_results()
    monkeypatch.setattr("benchmarks.results.archive.pack_names", lambda: ["backbones.sim-2d"])
    assert "`methods-3d`" in sweeps_without_results()
    assert "`backbones`" not in sweeps_without_results()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({claim.sweep for claim in CLAIMS}))
def test_a_claim_names_rows_that_its_sweep_has(name):
    places = [cell.place for cell in list_cells(load_sweep(name))]
    words = ([place.variant, *place.values.values()] for place in places)
    rows = {" ".join(str(word) for word in each if word is not None) for each in words}
    named = {str(row) for c in CLAIMS if c.sweep == name for row in (*c.better, *c.worse)}
    assert named <= rows


@pytest.mark.parametrize(
    ("outcomes", "said"),
    [
        (["held", "held"], "**Held**"),
        (["same", "open", "reversed"], "**Reversed**"),
        (["open", "same"], "**No difference**"),
        (["held", "open"], "Open; 1 of 2 pairs held"),
    ],
)
def test_a_claim_holds_only_if_each_of_its_comparisons_does(outcomes, said):
    assert verdict(outcomes) == said


@pytest.mark.parametrize(
    ("score", "gap", "margin", "outcome"),
    [
        ("skeleton_f1", -0.004, 0.005, "held"),
        ("skeleton_f1", -0.008, 0.005, "open"),
        ("skeleton_f1", -0.016, 0.005, "reversed"),
        ("skeleton_f1", 0.5, None, "open"),
        ("pds", 0.016, 0.005, "reversed"),
    ],
)
def test_a_claim_to_come_close_is_judged_by_the_intervals_ends(score, gap, margin, outcome):
    claim = Claim("comes close", "sweep", score, 0.01, ["a"], ["b"], comes_close=True)
    assert claim.outcome(Difference(gap, margin, 3)) == outcome


@pytest.mark.parametrize(("margin", "outcome"), [(0.9, "same"), (0.02, "held")])
def test_a_claim_is_judged_at_its_own_margin(margin, outcome):
    claim = Claim("beats", "agreement", "skeleton_f1", margin, ["raw"], ["otsu"])
    (gap,) = claim.gaps(read_sweep("agreement.sim-3d")).values()
    assert claim.outcome(gap) == outcome
