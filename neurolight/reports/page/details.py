"""All that the page tells of one row, beyond its line in the table."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from neurolight.config.keys import as_text, flatten
from neurolight.reports.names import UNSHOWN_KEYS
from neurolight.reports.page.budget import describe_budget, is_trained
from neurolight.reports.page.curves import chart_curves
from neurolight.reports.page.overlays import Gallery
from neurolight.reports.page.views import ScoreView
from neurolight.reports.rankings import Row
from neurolight.reports.statistics.pooling import SPLITS
from neurolight.reports.tables.columns import MISSING
from neurolight.reports.text import last_parts
from neurolight.scores import UNFUSED, Score

LISTED_VOLUMES = 100
_LEFT_OUT = ("format", "name", "seed", "data.fold")
_OUR_CLASS = re.compile(r"(?:neurolight|torch)(?:\.\w+)*\.([A-Z]\w*)")
_WEB_ADDRESS = re.compile(r"(?!file:)\w\w+://")
# A method that trains nothing still has these in its config, and reads none of them.
_OF_TRAINING = (
    "trainer.",
    "data.augmentation.",
    "data.balance",
    "data.batch_size",
    "data.cube",
    "data.foreground_share",
    "data.sample_by",
    "data.steps_per_epoch",
)


class Details:
    """A row's own part of the page.

    Args:
        view: The board's own.
        curves: The scores whose val curves to draw.
        settings: Its values of the config keys that differ among the rows.

    Attributes:
        scores: The headings of `volumes`.
        volumes: Each volume's id, split and mean scores over the seeds.
        volume_count: With those that `volumes` leaves out.
        unfused: For a fused row, its score from the probability alone.
    """

    def __init__(
        self,
        view: ScoreView,
        row: Row,
        curves: Sequence[str],
        settings: dict[str, str],
        gallery: Gallery,
    ) -> None:
        ranking = view.ranking
        self.row, self.gallery = row, gallery
        self.budget = describe_budget(row)
        self.charts = chart_curves(ranking, row, curves)
        self.settings = settings | _own_settings(row)
        keys = [c.key for c in view.columns if c.split and c.split == ranking.split]
        self.scores = [
            ranking.describe(key)
            for key in keys
            if row.fused or key == ranking.metric or not key.endswith(UNFUSED)
        ]
        volumes = _volumes(view, row, self.scores)
        self.volumes, self.volume_count = volumes[:LISTED_VOLUMES], len(volumes)
        self.unfused = None
        if row.fused and view.score.source == "tree" and not view.score.key.endswith(UNFUSED):
            found = row.scores[ranking.split or "val"].get(view.score.key + UNFUSED)
            self.unfused = view.score.format(found.mean) if found else "unknown"


def _own_settings(row: Row) -> dict[str, str]:
    """What the method reports of itself, with each value that its runs have."""
    values = defaultdict(list)
    for run in row.runs:
        for name, value in run.result.own_settings.items():
            values[name].append(f"{value:.4g}" if isinstance(value, float) else as_text(value))
    return {f"{name} (reported)": ", ".join(dict.fromkeys(texts)) for name, texts in values.items()}


def _volumes(
    view: ScoreView, row: Row, scores: Sequence[Score]
) -> list[tuple[str, str, list[str]]]:
    """Those of the ranked split come first, and within a split the worst."""
    lines = []
    for split in sorted(SPLITS, key=lambda split: split != view.ranking.split):
        columns = [(score, row.volume_scores(score.key, split)) for score in scores]
        ranked = row.volume_scores(view.score.key, split)
        worst_first = sorted(ranked, key=ranked.__getitem__, reverse=view.score.lower_is_better)
        everyone = (volume.id for repeat in row.repeats for volume in repeat.volumes[split])
        for name in dict.fromkeys([*worst_first, *everyone]):
            texts = [s.format(found[name]) if name in found else MISSING for s, found in columns]
            lines.append((name, str(split), texts))
    return lines


def differing_settings(rows: Sequence[Row]) -> list[dict[str, str]]:
    """For each row, its value of each key that another row sets otherwise.

    Of the keys that other rows lack, those are shown that are set on a class that differs.
    """
    configs = [_settings(row) for row in rows]
    values = defaultdict(set)
    for config in configs:
        for key, value in config.items():
            values[key].add(value)
    differing = {key for key, found in values.items() if len(found) > 1}
    # A config holds the Trainer's rarer arguments only where they are not at their defaults.
    trained = [config for config in configs if "trainer.max_epochs" in config]
    differing |= {
        k for k in values if k.startswith("trainer.") and any(k not in c for c in trained)
    }
    shared = {key for key in values if all(key in config for config in configs)}

    def tells_apart(key: str, value: str) -> bool:
        if key in differing or key in shared:
            return key in differing
        return value != "null" and key.rpartition(".")[0] in differing

    return [{key: v for key, v in config.items() if tells_apart(key, v)} for config in configs]


def _settings(row: Row) -> dict[str, str]:
    left_out = UNSHOWN_KEYS if is_trained(row) else UNSHOWN_KEYS + _OF_TRAINING
    return {
        key: as_text(_shortened(value))
        for key, value in flatten(row.runs[0].result.config).items()
        if key not in _LEFT_OUT and not key.startswith(left_out)
    }


def _shortened(value: Any) -> Any:
    if isinstance(value, list):
        return [_shortened(item) for item in value]
    if isinstance(value, dict):
        return {key: _shortened(item) for key, item in value.items()}
    if not isinstance(value, str) or _WEB_ADDRESS.match(value):
        return value
    if known := _OUR_CLASS.fullmatch(value):
        return known[1]
    # A logged name, such as val/matched_f1, is no path.
    is_path = re.search(r"[\\/]", value) and not re.fullmatch(r"(?:train|val)/\w+", value)
    return last_parts(value) if is_path else value
