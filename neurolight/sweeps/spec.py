"""A sweep's YAML."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, ValidationError

from neurolight.errors import InputError, suggest
from neurolight.metrics import TreeMetric, VoxelMetric
from neurolight.runs.yaml_files import find_yaml, read_yaml

Space = dict[str, Annotated[list[Any], Field(min_length=1)]]


class Variant(BaseModel):
    """One named arm of a sweep. What it leaves out, it takes from the sweep.

    Attributes:
        settings: Fixed values by config key, laid over the sweep's.
        space: Replaces the sweep's, which is how a key is varied only where it applies.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    experiment: str | None = None
    settings: dict[str, Any] = {}
    space: Space | None = None


class Sweep(Variant):
    """An experiment, the values to try, and the seeds to repeat each combination with.

    Attributes:
        objective: The val score by which the study compares cells.
    """

    name: str
    variants: dict[str, Variant | None] = {}
    seeds: Annotated[list[NonNegativeInt], Field(min_length=1)] = [0]
    objective: str = "skeleton_f1"


def load_sweep(source: str | Path) -> Sweep:
    """Read a preset, or a YAML file, whose experiments are presets or files beside it."""
    path = find_yaml(source, "sweeps")
    try:
        sweep = Sweep.model_validate({"name": path.stem} | read_yaml(path))
    except ValidationError as error:
        raise InputError(f"{path}: {_first_fault(error)}") from error
    if sweep.objective not in (scores := TreeMetric.names + VoxelMetric.names):
        remedy = suggest(sweep.objective, scores)
        raise InputError(f"{path}: there is no score {sweep.objective!r}; {remedy}")

    def located(arm: Variant) -> dict[str, str]:
        name = arm.experiment or sweep.experiment
        if name is None:
            raise InputError(f"{path}: names no experiment; add a line like 'experiment: waveunet'")
        return {"experiment": str(find_yaml(name, "experiments", beside=path).resolve())}

    if not sweep.variants:
        return sweep.model_copy(update=located(sweep))
    arms = {name: arm or Variant() for name, arm in sweep.variants.items()}
    variants = {name: arm.model_copy(update=located(arm)) for name, arm in arms.items()}
    return sweep.model_copy(update={"variants": variants})


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    *parents, name = map(str, fault["loc"])
    if fault["type"] != "extra_forbidden":
        return f"{'.'.join([*parents, name])}: {fault['msg']}"
    if "." in name:
        return f"{name!r} is a config key; put it under 'settings' or 'space'"
    known = (Variant if parents else Sweep).model_fields
    return f"there is no key {name!r}; {suggest(name, known)}"
