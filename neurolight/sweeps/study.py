"""The sweep's record in Optuna: one trial for each attempt at a cell."""

from pathlib import Path
from typing import Any

import optuna
from filelock import FileLock
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial, TrialState

from neurolight.errors import InputError
from neurolight.runs.result import LOWER_IS_BETTER, Result
from neurolight.sweeps.cells import Cell, as_text
from neurolight.sweeps.spec import Sweep

FORMAT = 1
JOURNAL = "study.log"


class Study:
    """Opens the study, or starts it.

    Args:
        storage: A database's URL. By default, a journal file in `folder`.
    """

    def __init__(self, sweep: Sweep, cells: list[Cell], folder: Path, storage: str | None) -> None:
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._objective = sweep.objective
        self._lock = FileLock(folder / ".study.lock")
        self._choices: dict[str, list[str]] = {}
        for cell in cells:
            for key, value in _parameters(cell).items():
                self._choices[key] = sorted({*self._choices.get(key, ()), value})
        with self._lock:
            self._study = optuna.create_study(
                study_name=sweep.name,
                storage=_open_storage(folder, storage),
                direction="minimize" if sweep.objective in LOWER_IS_BETTER else "maximize",
                load_if_exists=True,
            )
            self._check_header(folder, {"format": FORMAT, "objective": sweep.objective})

    def is_complete(self, cell: Cell) -> bool:
        return bool(self._trials(cell, TrialState.COMPLETE))

    def begin(self, cell: Cell) -> int:
        """The number of the cell's trial. One that a kill left running is taken up again."""
        with self._lock:
            if left := self._trials(cell, TrialState.RUNNING):
                return left[0].number
            named = {self._name_of(key): (key, value) for key, value in _parameters(cell).items()}
            self._study.add_trial(
                optuna.create_trial(
                    state=TrialState.RUNNING,
                    params={name: value for name, (_, value) in named.items()},
                    distributions={name: self._range(key) for name, (key, _) in named.items()},
                    user_attrs={"cell": cell.name},
                )
            )
            return self._trials(cell, TrialState.RUNNING)[0].number

    def complete(self, number: int, result: Result) -> None:
        self._study.tell(number, result.val[self._objective])

    def fail(self, number: int, cause: str) -> None:
        trial = optuna.Trial(self._study, self._study.get_trials(deepcopy=False)[number]._trial_id)
        trial.set_user_attr("cause", cause)
        self._study.tell(number, state=TrialState.FAIL)

    def _trials(self, cell: Cell, state: TrialState) -> list[FrozenTrial]:
        trials = self._study.get_trials(deepcopy=False, states=[state])
        return [trial for trial in trials if trial.user_attrs.get("cell") == cell.name]

    def _range(self, key: str) -> BaseDistribution:
        return CategoricalDistribution(self._choices[key])

    def _name_of(self, key: str) -> str:
        """Optuna lets no parameter's choices change, so a key that gained values gets a prime."""
        trials = self._study.get_trials(deepcopy=False)
        known = {name: choices for trial in trials for name, choices in trial.distributions.items()}
        name = key
        while known.get(name, self._range(key)) != self._range(key):
            name += "'"
        return name

    def _check_header(self, folder: Path, header: dict[str, Any]) -> None:
        stored = self._study.user_attrs
        for key, value in header.items():
            if key not in stored:
                self._study.set_user_attr(key, value)
            elif stored[key] != value:
                raise InputError(
                    f"{folder}: its study has the {key} {stored[key]!r}, not {value!r}; "
                    "choose another --out"
                )


def _parameters(cell: Cell) -> dict[str, str]:
    variant = {} if cell.place.variant is None else {"variant": cell.place.variant}
    values = variant | cell.place.values | {"seed": cell.config["seed"]}
    return {key: as_text(value) for key, value in values.items()}


def _open_storage(folder: Path, url: str | None) -> BaseStorage:
    if url is None:
        return JournalStorage(JournalFileBackend(str(folder / JOURNAL)))
    try:
        return RDBStorage(url)
    except Exception as error:  # SQLAlchemy and each of its drivers raise their own
        cause = str(error.__cause__ or error).splitlines()[0]
        raise InputError(f"--storage: the database cannot be opened ({cause})") from error
