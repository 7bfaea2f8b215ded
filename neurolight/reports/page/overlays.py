"""Which of the runs' overlays a page embeds, and those made small enough for it."""

import base64
import heapq
import io
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, zip_longest
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, TypeAlias

from PIL import Image

from neurolight.reports.rankings import Ranking, Row
from neurolight.reports.text import printable
from neurolight.runs.result import VolumeScores

log = logging.getLogger(__name__)

MAX_OVERLAYS = 120
MAX_BYTES = 10_000_000
"""Of the overlays as text, in the whole page."""

_MAX_SIZE = (1600, 1200)

RowKey: TypeAlias = tuple[str, str]
"""A protocol and a recipe."""


@dataclass(frozen=True)
class Overlay:
    """One volume's picture, as a data URL, with the scores of the run that it shows."""

    volume: VolumeScores
    seed: int
    url: str
    size: tuple[int, int]


@dataclass(frozen=True)
class Gallery:
    """A row's embedded overlays, and the number of volumes of which its runs have one."""

    overlays: list[Overlay]
    available: int


class _Picture(NamedTuple):
    row: RowKey
    volume: VolumeScores
    seed: int
    path: Path


_Pictures: TypeAlias = Mapping[tuple[str, str], _Picture]
"""A row's, by split and volume."""


def embed_overlays(tables: Sequence[tuple[Ranking, Sequence[Row]]]) -> dict[RowKey, Gallery]:
    """Shrink the pictures that best show how these rows of each ranking differ.

    Two rows gain a volume's pictures together or not at all, until the page is full.
    """
    found = {(t.protocol, row.recipe): _find(t, row) for t, rows in tables for row in rows}
    queues = [
        _by_priority(t, [(r, found[t.protocol, r.recipe]) for r in rows]) for t, rows in tables
    ]
    galleries = {key: Gallery([], len(pictures)) for key, pictures in found.items()}
    tried: set[tuple[RowKey, str, str]] = set()
    count = size = 0
    for group in filter(None, chain.from_iterable(zip_longest(*queues))):
        new = [p for p in group if (p.row, p.volume.split, p.volume.id) not in tried]
        if count + len(new) > MAX_OVERLAYS:
            break
        tried.update((p.row, p.volume.split, p.volume.id) for p in new)
        shrunk = [(picture.row, overlay) for picture in new if (overlay := _shrink(picture))]
        count += len(shrunk)
        size += sum(len(overlay.url) for _, overlay in shrunk)
        if size > MAX_BYTES:
            break
        for key, overlay in shrunk:
            galleries[key].overlays.append(overlay)
    return galleries


def _find(ranking: Ranking, row: Row) -> _Pictures:
    """The lowest seed stands for the row, as the best one would flatter it."""
    pictures: dict[tuple[str, str], _Picture] = {}
    for run in row.runs:
        for volume in run.result.volumes:
            name = volume.split, volume.id
            if name not in pictures and (path := run.find_overlay(volume.overlay)):
                key = ranking.protocol, row.recipe
                pictures[name] = _Picture(key, volume, run.result.seed, path)
    return pictures


def _by_priority(
    ranking: Ranking, rows: Sequence[tuple[Row, _Pictures]]
) -> Iterator[list[_Picture]]:
    """The pictures in the order of their use: in pairs, then each row's others in turn."""
    rows = [(row, pictures) for row, pictures in rows if pictures]
    yield from _pairs(ranking, rows)
    sign = -1 if ranking.describe(ranking.metric).lower_is_better else 1

    def worst_first(picture: _Picture) -> tuple[bool, float]:
        volume = picture.volume
        return volume.split != ranking.split, sign * volume.scores.get(ranking.metric, 0)

    others = [sorted(pictures.values(), key=worst_first) for _, pictures in rows]
    yield from ([picture] for picture in chain.from_iterable(zip_longest(*others)) if picture)


def _pairs(ranking: Ranking, rows: Sequence[tuple[Row, _Pictures]]) -> list[list[_Picture]]:
    """Each pair's volumes, from that on which it differs most. A higher pair gets more of them."""
    split = ranking.split or "val"
    scores = [row.volume_scores(ranking.metric, split) for row, _ in rows]
    pairs = []
    for upper, lower in combinations(range(len(rows)), 2):
        (first, ours), (second, theirs) = rows[upper], rows[lower]
        gaps = {
            name: abs(score - scores[lower][name])
            for name, score in scores[upper].items()
            if name in scores[lower] and (split, name) in ours and (split, name) in theirs
        }
        # The baseline is compared with every row, however low it stands.
        cost = 2 + (upper if second.name == ranking.baseline else lower)
        cost *= 1 if ranking.baseline in (first.name, second.name) else 2
        for depth, name in enumerate(heapq.nlargest(MAX_OVERLAYS, gaps, key=gaps.__getitem__), 1):
            pairs.append((depth * cost, [ours[split, name], theirs[split, name]]))
    return [pair for _, pair in sorted(pairs, key=itemgetter(0))]


def _shrink(picture: _Picture) -> Overlay | None:
    try:
        with Image.open(picture.path, formats=("PNG", "JPEG")) as original:
            image = original.convert("RGB")
    # Pillow reports a broken PNG chunk as a SyntaxError.
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        log.warning("Skipped %s: cannot be read as a picture", printable(str(picture.path)))
        return None
    image.thumbnail(_MAX_SIZE)
    encoded = io.BytesIO()
    # Chroma subsampling would wash the colour out of neurites one pixel wide.
    image.save(encoded, "JPEG", quality=80, subsampling=0)
    url = f"data:image/jpeg;base64,{base64.b64encode(encoded.getvalue()).decode()}"
    return Overlay(picture.volume, picture.seed, url, image.size)
