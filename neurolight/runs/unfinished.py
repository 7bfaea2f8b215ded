"""cell.json, which stands in a sweep's run folder until it has a result. This needs no torch."""

import json
import time
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from neurolight.atomic import write_text
from neurolight.errors import InputError
from neurolight.stored import FORMATS, upgrade

CELL_FILE = "cell.json"

HEARTBEAT_SECONDS = 5.0
"""How often the sweep writes the record of a running cell again."""

_SILENT_SECONDS = 30.0


class Unfinished(BaseModel):
    """A cell of a sweep that has no result, and why.

    A running cell is stored with a `heartbeat`, the time of writing. It reads as missing once that
    is old, so a kill needs no cleaning up.
    """

    model_config = ConfigDict(frozen=True)

    format: int = FORMATS["cell"]
    sweep: str
    cell: str
    state: Literal["missing", "running", "failed", "pruned"] = "missing"
    cause: str | None = None

    def write(self, folder: Path) -> None:
        record = self.model_dump()
        if self.state == "running":
            record["heartbeat"] = round(time.time(), 1)
        write_text(folder / CELL_FILE, json.dumps(record, indent=2) + "\n", overwrite=True)

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            record = upgrade("cell", dict(json.loads(path.read_bytes())), path)
            # Another machine's clock may be ahead of this one's.
            is_alive = abs(time.time() - record.get("heartbeat", 0)) < _SILENT_SECONDS
            has_died = record.get("state") == "running" and not is_alive
            return cls.model_validate(record | {"state": "missing"} if has_died else record)
        except InputError:
            raise
        except (OSError, ValueError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"{path}: is damaged, or is no record of a sweep's cell") from error
