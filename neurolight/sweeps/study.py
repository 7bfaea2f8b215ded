"""The sweep's record in Optuna: one trial for each attempt at a cell."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from neurolight.config.keys import as_text, essentials
from neurolight.errors import InputError
from neurolight.runs.result import Result
from neurolight.scores import COSTS, Score, describe_score, direction_of
from neurolight.stored import FORMATS, upgrade
from neurolight.sweeps.arms import Arm
from neurolight.sweeps.cells import Cell
from neurolight.sweeps.checks import Checked
from neurolight.sweeps.spec import Sweep
from neurolight.sweeps.storage import Locks, Storage

FORMAT = 2
"""Of the study's own attributes. Each trial's have a format of their own."""

_REMEDY = "choose another --out, and with --storage another 'name' for the sweep"


class Study:
    """Opens the study. A new one is written with its first trial, so a refusal leaves none.

    Only the holder of a cell's lock may change its trials.
    """

    def __init__(
        self, sweep: Sweep, storage: Storage, locks: Locks, *, own_scores: Iterable[Score] = ()
    ) -> None:
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self.sweep, self.storage, self.locks = sweep, storage, locks
        keys = sweep.objective, *sweep.against
        self.objectives = [COSTS.get(key) or describe_score(key, own_scores) for key in keys]
        self.directions = [direction_of(score) for score in self.objectives]
        self._header: dict[str, Any] = {
            "objective": " against ".join(keys),
            "kind": "search" if sweep.trials else "grid",
        }
        with locks.holding(""):
            self._backend = storage.open()
            if self._exists():
                self._check_header(self._load().user_attrs)

    @cached_property
    def _study(self) -> optuna.Study:
        with self.locks.holding(""):
            if not self._exists():
                optuna.create_study(
                    study_name=self.sweep.name, storage=self._backend, directions=self.directions
                )
            self._check_header(stored := (study := self._load()).user_attrs)
            for key, value in (self._header | {"format": FORMAT}).items():
                if key not in stored:
                    study.set_user_attr(key, value)
        return study

    def _exists(self) -> bool:
        return self.sweep.name in optuna.get_all_study_names(self._backend)

    def _load(self) -> optuna.Study:
        return optuna.load_study(study_name=self.sweep.name, storage=self._backend)

    @property
    def trials(self) -> list[FrozenTrial]:
        is_begun = "_study" in vars(self) or self._exists()
        return self._study.get_trials(deepcopy=False) if is_begun else []

    def latest(self, name: str) -> FrozenTrial | None:
        """The last attempt at the cell of this name."""
        return next((t for t in reversed(self.trials) if t.user_attrs.get("cell") == name), None)

    def check_same(self, cells: Iterable[Checked]) -> None:
        """Raise if a cell differs from its variant's earlier trials in more than is varied."""
        source = f"the study {self.sweep.name!r}"
        begun = (trial for trial in self.trials if trial.state != TrialState.FAIL)
        records = (upgrade("trial", trial.user_attrs, source) for trial in begun)
        earlier = {record["cell"]: record for record in records if record.get("data")}
        of_variant = {record["place"]["variant"]: record for record in earlier.values()}
        for checked in cells:
            cell = checked.cell
            record = earlier.get(cell.name) or of_variant.get(cell.place.variant)
            if record and checked.data and (change := _change(record, checked)):
                raise InputError(f"{source} was run with {change}; {_REMEDY}")

    def begin(
        self, arm: Arm, cell: Cell, data: str, notes: Mapping[str, Any] | None = None
    ) -> FrozenTrial:
        """The cell's running trial. One that a kill has left running is taken up again.

        Args:
            notes: What the sampler wrote down as it drew the cell. A second attempt inherits them.
        """
        with self.locks.holding("trials"):
            trial = self.latest(cell.name)
            if trial is None or trial.state.is_finished():
                parameters = self._parameters(arm, cell)
                record: dict[str, Any] = {"cell": cell.name, "place": cell.place.model_dump()}
                record |= {"format": FORMATS["trial"], "settings": essentials(cell.config)}
                if kept := trial.user_attrs.get("sampler") if trial else notes:
                    record["sampler"] = kept
                # One write, so that no kill leaves a trial without its cell.
                self._study.add_trial(
                    optuna.create_trial(
                        state=TrialState.RUNNING,
                        params={name: value for name, (value, _) in parameters.items()},
                        distributions={name: among for name, (_, among) in parameters.items()},
                        user_attrs=record | {"data": data},
                    )
                )
                trial = self.latest(cell.name)
        assert trial is not None
        return trial

    def values_of(self, result: Result) -> dict[str, float]:
        """A run's value of each objective that it has, by key."""
        known = result.val | {key: getattr(result, key) for key in COSTS}
        return {s.key: known[s.key] for s in self.objectives if known.get(s.key) is not None}

    def complete(self, trial: FrozenTrial, result: Result) -> None:
        if self.storage.url:
            # For the workers that do not see this one's folder.
            self._backend.set_trial_user_attr(trial._trial_id, "result", result.model_dump())
        self._study.tell(trial.number, [*self.values_of(result).values()])

    def prune(self, trial: FrozenTrial) -> None:
        self._study.tell(trial.number, state=TrialState.PRUNED)

    def fail(self, trial: FrozenTrial, cause: str) -> None:
        self._backend.set_trial_user_attr(trial._trial_id, "cause", cause)
        self._study.tell(trial.number, state=TrialState.FAIL)

    def name_of(self, key: str, among: BaseDistribution) -> str:
        """The key's name in Optuna, which lets no choices change. Other choices add a prime."""
        known = {name: d for trial in self.trials for name, d in trial.distributions.items()}
        while known.get(key, among) != among:
            key += "'"
        return key

    def _parameters(self, arm: Arm, cell: Cell) -> dict[str, tuple[Any, BaseDistribution]]:
        chosen = {key: (v, arm.distribution(key)) for key, v in cell.place.values.items()}
        if arm.variant is not None:
            chosen["variant"] = arm.variant, CategoricalDistribution(list(self.sweep.variants))
        if cell.point is None:
            chosen["seed"] = cell.config["seed"], CategoricalDistribution([*map(str, arm.seeds)])
        if folds := cell.config["data"]["folds"]:
            chosen["fold"] = cell.config["data"]["fold"], IntDistribution(0, folds - 1)
        return {
            self.name_of(key, among): (
                as_text(value) if isinstance(among, CategoricalDistribution) else value,
                among,
            )
            for key, (value, among) in chosen.items()
        }

    def _check_header(self, stored: Mapping[str, Any]) -> None:
        if stored.get("format", FORMAT) > FORMAT:
            raise InputError(
                f"the study {self.sweep.name!r} has the newer format {stored['format']}; "
                "upgrade neurolight to go on with it"
            )
        for key, value in self._header.items():
            if stored.get(key, value) != value:
                other_way = (
                    "rank its runs anew with 'neurolight leaderboard --metric --against', or "
                )
                raise InputError(
                    f"the study {self.sweep.name!r} has the {key} {stored[key]!r}, "
                    f"not {value!r}; {other_way * (key == 'objective')}{_REMEDY}"
                )


def begun_objective(name: str, storage: Storage, locks: Locks) -> str | None:
    """The first objective of the study of this name, if it has begun."""
    with locks.holding(""):
        backend = storage.open()
        if name not in optuna.get_all_study_names(backend):
            return None
        stored = optuna.load_study(study_name=name, storage=backend).user_attrs
    return str(stored.get("objective", "")).partition(" against ")[0]


def _change(record: dict[str, Any], checked: Checked) -> str | None:
    before, now = record["settings"], essentials(checked.cell.config)
    values, other_values = checked.cell.place.values, record["place"]["values"]
    varied = {key for key in values | other_values if values.get(key) != other_values.get(key)}
    varied = {key.replace(".init_args", "") for key in varied}
    for key in before | now:
        is_varied = any(
            f"{key}.".startswith(f"{other}.") for other in ("seed", "data.fold", *varied)
        )
        if not is_varied and before.get(key) != now.get(key):
            return f"{key} = {before.get(key)}, not {now.get(key)}"
    # A key that is varied may itself change the labels or the protocol.
    reshapes_data = any(key.startswith(("data.", "evaluation.", "start_from")) for key in varied)
    return None if reshapes_data or record["data"] == checked.data else "other data"
