"""What a ranking rests on: its data, its seeds and its dates."""

from collections.abc import Collection
from typing import NamedTuple

from neurolight.config.keys import flatten
from neurolight.reports.columns import UNKNOWN
from neurolight.reports.page.budget import is_trained
from neurolight.reports.paths import last_parts
from neurolight.reports.rankings import Ranking
from neurolight.reports.text import count


class Fact(NamedTuple):
    name: str
    value: str
    remark: str = ""


def list_facts(ranking: Ranking) -> list[Fact]:
    return [
        Fact("Dataset", name_dataset(ranking) or UNKNOWN),
        *_volumes(ranking),
        Fact("Rows", f"{len(ranking.rows):,}", f"from {count(ranking.run_count, 'run')}"),
        _seeds(ranking),
        _dates(ranking),
    ]


def name_dataset(ranking: Ranking) -> str | None:
    """Results of the first release hold no name, so theirs is read from the manifest's path."""
    if ranking.dataset:
        return ranking.dataset
    manifest = flatten(ranking.rows[0].runs[0].result.config).get("data.manifest")
    if not isinstance(manifest, str):
        return None
    name = last_parts(manifest).removeprefix("…/").partition("/")[0].removesuffix(".csv")
    return None if name in ("manifest", "…", ".", "..", "") else name


def _volumes(ranking: Ranking) -> list[Fact]:
    if ranking.split is None:
        return []
    groups = f"in {count(ranking.group_count, 'group')}" if ranking.group_count else ""
    total = f"{ranking.volume_count:,}" if ranking.volume_count else UNKNOWN
    facts = [Fact(f"{ranking.split.capitalize()} volumes", total, groups)]
    if ranking.folds:
        return [*facts, Fact("Folds", str(ranking.folds), "each volume is tested once")]
    other = "val" if ranking.split == "test" else "test"
    results = (row.runs[0].result for row in ranking.rows)
    if others := {v.id for result in results for v in result.volumes if v.split == other}:
        facts.append(Fact(f"{other.capitalize()} volumes", f"{len(others):,}"))
    return facts


def _seeds(ranking: Ranking) -> Fact:
    """A filter, an ensemble or a submission has no seeds to count beside the trained rows."""
    trained = [row for row in ranking.rows if is_trained(row)]
    counts = {len(row.seeds) for row in trained or ranking.rows}
    return Fact("Seeds", _span(counts), f"for each {'trained ' if trained else ''}row")


def _dates(ranking: Ranking) -> Fact:
    dates = {run.result.date for row in ranking.rows for run in row.runs}
    if not (known := {date for date in dates if date}):
        return Fact("Scored", UNKNOWN)
    return Fact("Scored", _span(known), "unknown for some runs" if dates - known else "")


def _span(values: Collection[int] | Collection[str]) -> str:
    return " to ".join(dict.fromkeys([str(min(values)), str(max(values))]))
