"""A sweep's YAML."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    NonNegativeInt,
    PositiveInt,
    PrivateAttr,
    Tag,
    ValidationError,
    field_validator,
    model_validator,
)

from neurolight.config.files import find_yaml, presets, read_yaml
from neurolight.config.loading import load_config
from neurolight.errors import InputError, suggest
from neurolight.scores import COSTS, MATCHED_F1, SCORES, describe_score

MOST_RUNS = 10_000
"""In a grid, with its seeds and folds. A search may have as many trials."""

MOST_SEEDS = 1_000

_SAMPLER, _PRUNER = "TPESampler", "MedianPruner"


class _Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )


class Range(_Section):
    """The numbers that a search draws from: integers, if both ends are written as such."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("low must be under high, and above 0 on a log scale")
        return self


Choices = Annotated[list[Any], Field(min_length=1)]
Seeds = Annotated[list[NonNegativeInt], Field(min_length=1)]
Values = Annotated[
    Annotated[Choices, Tag("")] | Annotated[Range, Tag("range")],
    Discriminator(lambda values: "range" if isinstance(values, dict | Range) else ""),
]


class Variant(_Section):
    """One named arm of a sweep. What it leaves out, it takes from the sweep.

    Attributes:
        settings: Fixed values by config key, laid over the sweep's.
        space: The values to try, by config key. It replaces the sweep's.
        seeds: Replaces the sweep's, as for a baseline that no seed changes.
    """

    experiment: str | None = None
    settings: dict[str, Any] = {}
    space: dict[str, Values] | None = None
    seeds: Seeds | None = None


class Sweep(Variant):
    """An experiment, the values to try, and the seeds to repeat each combination with.

    Attributes:
        when: For a key of the space, the values that earlier keys must have for it to be varied.
        folds: Cross-validate: each cell runs once for each of this many folds.
        objective: The val score by which the study compares cells.
        against: Further objectives: `parameters`, `training_seconds` or other val scores.
        baseline: The leaderboard's row that the others are compared with.
        trials: If given, the sampler draws this many points in place of the grid. They run with
            the first seed, and the best, or the Pareto front, is repeated with the others.
        sampler: One of Optuna's by name, or any as `class_path` and `init_args`.
        pruner: Likewise. With none, no trial is stopped.
        prune_after: The trials that must finish before any is stopped, for a pruner that has
            `n_startup_trials`. With none, no trial is stopped.
    """

    name: str
    variants: dict[str, Variant | None] = {}
    when: dict[str, dict[str, Choices]] = {}
    seeds: Seeds = [0]
    folds: Annotated[int, Field(ge=2)] | None = None
    objective: str = MATCHED_F1
    baseline: str | None = None
    trials: PositiveInt | None = None
    prune_after: PositiveInt | None = 5
    against: list[str] = []
    sampler: str | dict[str, Any] = _SAMPLER
    pruner: str | dict[str, Any] | None = _PRUNER
    _is_preset: bool = PrivateAttr(False)
    _trust: bool = PrivateAttr(False)
    # The keys of the space that the command line set.
    _varied_by_flags: set[str] = PrivateAttr(default_factory=set)

    @property
    def names_objective(self) -> bool:
        """Whether `objective` was given. If not, a study that has begun keeps its own."""
        return "objective" in self.model_fields_set

    @field_validator("against", mode="before")
    @classmethod
    def _list_one(cls, keys: Any) -> Any:
        return [keys] if isinstance(keys, str) else keys

    @field_validator("objective", mode="before")
    @classmethod
    def _refuse_list(cls, key: Any) -> Any:
        if isinstance(key, list) or "," in str(key) or str(key) in COSTS:
            raise ValueError("takes one score; name costs and further scores under 'against'")
        return key

    @model_validator(mode="after")
    def _check(self) -> Self:
        arms = [arm or Variant() for arm in self.variants.values()]
        if not (self.experiment or (arms and all(arm.experiment for arm in arms))):
            raise ValueError("names no experiment; add a line like 'experiment: waveunet'")
        if self.trials and any(arm.seeds for arm in arms):
            raise ValueError("a search has one list of seeds; remove those of its variants")
        if (self.trials or 0) > MOST_RUNS:
            raise ValueError(f"asks for {self.trials:,} trials; give at most {MOST_RUNS:,}")
        if (seeds := max([len(self.seeds), *(len(arm.seeds or ()) for arm in arms)])) > MOST_SEEDS:
            raise ValueError(f"lists {seeds:,} seeds; give at most {MOST_SEEDS:,}")
        if len(arms) > MOST_RUNS:
            raise ValueError(f"has {len(arms):,} variants; give at most {MOST_RUNS:,}")
        if len({self.objective, *self.against}) <= len(self.against):
            raise ValueError("names an objective twice; remove it from 'against'")
        return self

    @model_validator(mode="after")
    def _check_algorithms(self) -> Self:
        has_pruner = self.pruner not in (None, _PRUNER)
        if not self.trials and (has_pruner or self.sampler != _SAMPLER):
            raise ValueError("a grid runs every cell, with no sampler or pruner; set 'trials'")
        if has_pruner and self.against:
            raise ValueError("Optuna prunes no search with several objectives; remove the pruner")
        if has_pruner and self.prune_after is None:
            raise ValueError("'prune_after: null' turns its pruner off; remove one of the two")
        return self


def validate_sweep(fields: dict[str, Any], source: str | Path) -> Sweep:
    """A sweep from the keys of its YAML. `source` is named in errors."""
    try:
        return Sweep.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{source}: {_first_fault(error)}") from error


def load_sweep(source: str | Path, *, trust: bool = False) -> Sweep:
    """Read a preset, or a YAML file, whose experiments are presets or files beside it.

    Args:
        trust: Let an experiment that a run stored name any class.
    """
    path = find_yaml(source, "sweeps")
    layer = read_yaml(path)
    sweep = validate_sweep(layer | {"name": layer.get("name") or path.stem}, path)

    def located(arm: Variant) -> dict[str, str]:
        name = str(arm.experiment or sweep.experiment)
        return {"experiment": str(find_yaml(name, "experiments", beside=path).resolve())}

    arms = {name: arm or Variant() for name, arm in sweep.variants.items()}
    variants = {name: arm.model_copy(update=located(arm)) for name, arm in arms.items()}
    sweep = sweep.model_copy(update={"variants": variants} if variants else located(sweep))
    is_built_in = describe_score(sweep.objective).source != "own"
    if not (is_built_in or _adds_metrics([sweep, *variants.values()], trust)):
        remedy = suggest(sweep.objective, SCORES)
        raise InputError(f"{path}: there is no score {sweep.objective!r}; {remedy}")
    sweep._is_preset, sweep._trust = path in presets("sweeps").values(), trust
    return sweep


def _adds_metrics(arms: list[Variant], trust: bool) -> bool:
    """Whether there may be further scores, whose keys show only once a cell is built."""
    if any(key in ("evaluation", "evaluation.metrics") for arm in arms for key in arm.settings):
        return True
    files = [
        arm.experiment for arm in arms if arm.experiment and Path(arm.experiment).is_absolute()
    ]
    return any(load_config(file, trust=trust)["evaluation"]["metrics"] for file in files)


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    cause = str(fault["ctx"]["error"]) if fault["type"] == "value_error" else fault["msg"]
    if not fault["loc"]:
        return cause
    *parents, name = filter(None, map(str, fault["loc"]))
    if fault["type"] != "extra_forbidden":
        return f"{'.'.join([*parents, name])}: {cause}"
    if "." in name:
        return f"{name!r} is a config key; put it under 'settings' or 'space'"
    section = Sweep if not parents else Range if parents[-1] == "range" else Variant
    return f"there is no key {name!r}; {suggest(name, section.model_fields)}"
