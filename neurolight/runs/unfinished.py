"""cell.json, which stands in a sweep's run folder until it has a result. This needs no torch."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from neurolight.atomic import write_text
from neurolight.errors import InputError

CELL_FILE = "cell.json"


class Unfinished(BaseModel):
    """A cell of a sweep that has no result, and why."""

    model_config = ConfigDict(frozen=True)

    format: Literal[1] = 1
    sweep: str
    cell: str
    state: Literal["missing", "failed", "pruned"] = "missing"
    cause: str | None = None

    def write(self, folder: Path) -> None:
        write_text(folder / CELL_FILE, self.model_dump_json(indent=2) + "\n", overwrite=True)

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            return cls.model_validate_json(path.read_bytes())
        except (OSError, ValidationError) as error:
            raise InputError(f"{path}: is damaged, or is no record of a sweep's cell") from error
