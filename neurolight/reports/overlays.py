"""The runs' overlays, made small enough to embed in a page."""

import base64
import io
import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

from PIL import Image

from neurolight.reports.rankings import Leaderboard, Ranking, Row
from neurolight.reports.text import printable
from neurolight.runs.result import VolumeScores

log = logging.getLogger(__name__)

MAX_OVERLAYS = 60
_MAX_SIZE = (1200, 1200)

RowKey = tuple[str, str]


@dataclass(frozen=True)
class Overlay:
    """One volume's picture, as a data URL."""

    volume: VolumeScores
    seed: int
    url: str


def embed_overlays(board: Leaderboard) -> tuple[dict[RowKey, list[Overlay]], bool]:
    """Shrink up to `MAX_OVERLAYS` pictures: one for each row from the top, then a second, ...

    Returns:
        The pictures by protocol and recipe, and whether the limit left any out.
    """
    queues = [_pictures(ranking, row) for ranking in board.rankings for row in ranking.rows]
    in_turn = filter(None, chain.from_iterable(zip_longest(*queues)))
    overlays = defaultdict(list)
    for key, volume, seed, path in islice(in_turn, MAX_OVERLAYS):
        try:
            overlays[key].append(Overlay(volume, seed, _data_url(path)))
        # Pillow reports a broken PNG chunk as a SyntaxError.
        except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
            log.warning("Skipped %s: cannot be read as a picture", printable(str(path)))
    return dict(overlays), next(in_turn, None) is not None


def _pictures(ranking: Ranking, row: Row) -> Iterator[tuple[RowKey, VolumeScores, int, Path]]:
    # The lowest seed stands for the row; the best one would flatter it.
    run = next((run for run in row.runs if run.has_overlays()), None)
    if run is None:
        return
    for volume in sorted(run.result.volumes, key=lambda volume: volume.split != ranking.split):
        if path := run.find_overlay(volume.overlay):
            yield (ranking.protocol, row.recipe), volume, run.result.seed, path


def _data_url(path: Path) -> str:
    with Image.open(path, formats=("PNG", "JPEG")) as original:
        picture = original.convert("RGB")
    picture.thumbnail(_MAX_SIZE)
    encoded = io.BytesIO()
    # Chroma subsampling would wash the colour out of neurites one pixel wide.
    picture.save(encoded, "JPEG", quality=80, subsampling=0)
    return f"data:image/jpeg;base64,{base64.b64encode(encoded.getvalue()).decode()}"
