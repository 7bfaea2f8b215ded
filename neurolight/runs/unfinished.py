"""cell.json, which stands in a sweep's run folder until it has a result. This needs no torch."""

import json
import time
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from neurolight.atomic import write_text
from neurolight.errors import InputError

CELL_FILE = "cell.json"
FORMAT = 1

HEARTBEAT_SECONDS = 5.0
"""How often the sweep writes the record of a running cell again."""

_SILENT_SECONDS = 30.0


class Unfinished(BaseModel):
    """A cell of a sweep that has no result, and why.

    A running cell is stored as a missing one with a `heartbeat`, the time of writing. It reads as
    running only while that is recent, so a kill needs no cleaning up.
    """

    model_config = ConfigDict(frozen=True)

    format: Literal[1] = 1
    sweep: str
    cell: str
    state: Literal["missing", "running", "failed", "pruned"] = "missing"
    cause: str | None = None

    def write(self, folder: Path) -> None:
        record = self.model_dump()
        if self.state == "running":
            record |= {"state": "missing", "heartbeat": round(time.time(), 1)}
        write_text(folder / CELL_FILE, json.dumps(record, indent=2) + "\n", overwrite=True)

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            record = dict(json.loads(path.read_bytes()))
            if (version := record.get("format", FORMAT)) <= FORMAT:
                # Another machine's clock may be ahead of this one's.
                is_alive = abs(time.time() - record.get("heartbeat", 0)) < _SILENT_SECONDS
                return cls.model_validate(record | {"state": "running"} if is_alive else record)
        except (OSError, ValueError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"{path}: is damaged, or is no record of a sweep's cell") from error
        raise InputError(f"{path}: has the newer format {version}; upgrade neurolight to read it")
