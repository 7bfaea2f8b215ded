"""Claims as comparisons between rows, and what our runs say of each."""

from collections import Counter
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Literal, TypeAlias

import yaml

from benchmarks.results.archive import SweepResults, pack_names, read_sweep
from benchmarks.results.tables import markdown, with_interval
from neurolight.reports import Difference
from neurolight.reports.statistics.evidence import Evidence
from neurolight.scores import describe_score

Outcome: TypeAlias = Literal["reversed", "same", "open", "held"]
_LEAST_FAVOURABLE_FIRST: tuple[Outcome, ...] = "reversed", "same", "open", "held"
_WORDS = {
    "reversed": "**Reversed**",
    "same": "**No difference**",
    "open": "Open",
    "held": "**Held**",
}
_NOT_RUN = "Not run"


@dataclass(frozen=True)
class Claim:
    """That each row of `better` beats each of `worse` on test.

    Attributes:
        margin: Rows that differ by less count as the same.
        paper: What the paper measured, on its own data. None for a claim of our own.
        comes_close: The claim is only that they trail by less than the margin.
        in_pairs: Each row is compared only with the one at its place in the other list.
    """

    text: str
    sweep: str
    score: str
    margin: float
    better: list[str]
    worse: list[str]
    paper: str | None = None
    comes_close: bool = False
    in_pairs: bool = False

    def lead(self, gap: float) -> float:
        """How far a difference in score is on the claim's side."""
        slack = self.margin * self.comes_close
        return slack + (-gap if describe_score(self.score).lower_is_better else gap)

    def outcome(self, gap: Difference) -> Outcome:
        """Of one comparison, from the supposedly better row minus the other."""
        if not self.comes_close:
            return {"better": "held", "worse": "reversed"}.get(gap.verdict, gap.verdict)
        least, most = sorted(map(self.lead, gap.interval)) if gap.interval else (0, 0)
        return "held" if least > 0 else "reversed" if most < 0 else "open"

    def gaps(self, sweep: SweepResults) -> dict[tuple[str, str], Difference]:
        """As on a leaderboard of only the rows that it names. Empty if any has not been run."""
        better, worse = ([*map(str, names)] for names in (self.better, self.worse))
        if not sweep.rows.keys() >= {*better, *worse}:
            return {}
        rows = {name: sweep.rows[name] for name in (*better, *worse)}
        if self.score == "branch_r2" and any(r.may_count_crossings("test") for r in rows.values()):
            return {}
        pools = {name: row.evidence.pools[row.recipe] for name, row in rows.items()}
        evidence = Evidence(pools, metric=self.score, margin=self.margin)
        pairs = zip(better, worse, strict=True) if self.in_pairs else product(better, worse)
        return {(a, b): evidence.difference(a, b, self.score, "test") for a, b in pairs}


def read_claims() -> dict[str, list[Claim]]:
    """By the paper that makes them."""
    listed = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text("utf-8"))
    return {paper: [Claim(**fields) for fields in claims] for paper, claims in listed.items()}


def verdict(outcomes: list[Outcome]) -> str:
    """A claim fares as the least favourable of its comparisons does."""
    worst, held = min(outcomes, key=_LEAST_FAVOURABLE_FIRST.index), outcomes.count("held")
    return _WORDS[worst] + (f"; {held} of {len(outcomes)} pairs held" * (0 < held < len(outcomes)))


def claims_table(paper: str) -> str:
    """A line for each claim and each dataset that it was tried on."""
    claims, lines = read_claims()[paper], []
    for claim in claims:
        stated = [claim.text, *filter(None, [claim.paper])]
        for at, cells in enumerate(_judged(claim)):
            lines.append([*([""] * len(stated) if at else stated), *cells])
    head = ["Claim", *["In the paper"] * bool(claims[0].paper)]
    return markdown([*head, "Data", "The least favourable pair", "Margin", "Verdict"], lines)


def tally() -> str:
    """The papers' claims by verdict. Each counts once, on simulated data if it was run there."""
    claims = [claim for listed in read_claims().values() for claim in listed if claim.paper]
    counts = Counter(_judged(claim)[0][-1].partition(";")[0] for claim in claims)
    words = [*(_WORDS[outcome] for outcome in ("held", "reversed", "same", "open")), _NOT_RUN]
    return markdown([w.strip("*") for w in words], [[str(counts[word]) for word in words]])


def _judged(claim: Claim) -> list[list[str]]:
    editions = f"{claim.sweep}.", f"{claim.sweep}-small."
    sweeps = [read_sweep(name) for name in pack_names() if name.startswith(editions)]
    sweeps.sort(key=lambda sweep: not sweep.dataset.startswith("sim-"))
    lines = [
        [sweep.dataset + ", small U-Net" * (sweep.name != claim.sweep), *_cells(claim, gaps)]
        for sweep in sweeps
        if (gaps := claim.gaps(sweep))
    ]
    return lines or [["", f"The sweep `{claim.sweep}`", f"{claim.margin:g}", _NOT_RUN]]


def _cells(claim: Claim, gaps: dict[tuple[str, str], Difference]) -> list[str]:
    def favour(pair: tuple[str, str]) -> tuple[int, float]:
        gap = gaps[pair]
        return _LEAST_FAVOURABLE_FIRST.index(claim.outcome(gap)), claim.lead(gap.mean)

    a, b = min(gaps, key=favour)
    gap = with_interval(gaps[a, b], claim.score, sign="+")
    return [
        f"{describe_score(claim.score).title} of {a} minus {b}: {gap}",
        f"{claim.margin:g}",
        verdict([claim.outcome(each) for each in gaps.values()]),
    ]
