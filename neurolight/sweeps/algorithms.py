"""Optuna's samplers and pruners, built from the class and the arguments that a sweep names."""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import optuna
from optuna import pruners, samplers
from optuna.distributions import BaseDistribution
from optuna.exceptions import ExperimentalWarning
from optuna.study import StudyDirection

from neurolight.config.faults import find_class
from neurolight.config.schema import subclasses
from neurolight.errors import InputError, suggest
from neurolight.progress import silenced
from neurolight.sweeps.spec import Sweep

log = logging.getLogger(__name__)

_RANDOM_POINTS = 10
_REHEARSED_TRIALS, _REHEARSED_EPOCHS = 12, 3

_ANY: list[type] = [samplers.BaseSampler, pruners.BasePruner, samplers.nsgaii.BaseCrossover]
_IS_A_GRID = "it would repeat cells when workers share it; leave out 'trials' to run the grid"
_REFUSED = {
    samplers.GridSampler: _IS_A_GRID,
    samplers.BruteForceSampler: _IS_A_GRID,
    samplers.PartialFixedSampler: "a sweep fixes its keys itself; put them under 'settings'",
    pruners.WilcoxonPruner: "it takes a trial's steps for independent tests, and ours are epochs; "
    "choose another, such as MedianPruner",
}

_Defaults = Callable[[type, Mapping[str, Any]], dict[str, Any]]
"""Given a class and the user's arguments, all the arguments to call it with."""


def make_sampler(sweep: Sweep, point: int) -> samplers.BaseSampler:
    """The sampler for one point. Its seed depends on the point, so it needs no random state."""

    def with_defaults(cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
        base = sweep.seeds[0] if given.get("seed") is None else given["seed"]
        seed = int(np.random.SeedSequence([base, point]).generate_state(1)[0])
        if issubclass(cls, samplers.QMCSampler):
            # All points must come from one sequence, which the seed scrambles.
            return {"independent_sampler": samplers.RandomSampler(seed), **given, "seed": base}
        arguments = {**given, "seed": seed} if _takes(cls, "seed") else dict(given)
        if cls in (samplers.TPESampler, samplers.GPSampler):
            third = max((sweep.trials or 0) // 3, 1)
            arguments.setdefault("n_startup_trials", min(_RANDOM_POINTS, third))
        return arguments

    return _build(sweep.sampler, "sampler", [samplers.BaseSampler], with_defaults)


def prunes(sweep: Sweep) -> bool:
    """Optuna prunes no study of several objectives."""
    return bool(sweep.trials and sweep.pruner and sweep.prune_after and not sweep.against)


def make_pruner(sweep: Sweep) -> pruners.BasePruner:
    def with_defaults(cls: type, given: Mapping[str, Any]) -> dict[str, Any]:
        waits = _takes(cls, "n_startup_trials")
        return {"n_startup_trials": sweep.prune_after, **given} if waits else dict(given)

    return _build(sweep.pruner, "pruner", [pruners.BasePruner], with_defaults)


def rehearse(sweep: Sweep, space: Mapping[str, BaseDistribution]) -> None:
    """Try the sampler and the pruner on made-up trials, and log what the search will do.

    Many faults, such as a missing package, would otherwise show only after hours of training.
    """
    with silenced("optuna"), warnings.catch_warnings(action="ignore"):
        with _naming_failure(sweep, "sampler"):
            sampler = make_sampler(sweep, 0)
            given = sweep.sampler.get("init_args") if isinstance(sweep.sampler, dict) else None
            random = min((given or {}).get("n_startup_trials", 0), sweep.trials or 0)
            _made_up_study(sweep, space, random, sampler=sampler).ask(dict(space))
        stops = "no trial is pruned"
        if prunes(sweep):
            with _naming_failure(sweep, "pruner"):
                study = _made_up_study(sweep, {}, 0, pruner=make_pruner(sweep))
                trial = study.ask()
                for epoch in range(1, _REHEARSED_EPOCHS + 1):
                    trial.report(0.5, epoch)
                    trial.should_prune()
            stops = f"{type(study.pruner).__name__} may stop some"
    name = type(sampler).__name__
    log.info("%s draws %d trials, and %s.", name, sweep.trials, stops)
    population = sampler.population_size if isinstance(sampler, samplers.BaseGASampler) else None
    if population and population >= (sweep.trials or 0):
        log.warning(
            "%s draws its first %d trials at random, which is all of them; lower "
            "--sampler.population_size.",
            *(name, population),
        )


def _made_up_study(
    sweep: Sweep, space: Mapping[str, BaseDistribution], random: int, **algorithms: Any
) -> optuna.Study:
    """It has more trials than the `random` ones, after which a sampler starts its own work."""
    directions = [StudyDirection.MAXIMIZE] * (1 + len(sweep.against))
    source = optuna.create_study(directions=directions, sampler=samplers.RandomSampler(0))
    shape = max(random + 1, _REHEARSED_TRIALS), len(directions)
    for values in np.random.default_rng(0).random(shape).tolist():
        trial = source.ask(dict(space))
        for epoch in () if sweep.against else range(1, _REHEARSED_EPOCHS + 1):
            trial.report(values[0], epoch)
        source.tell(trial, values)
    study = optuna.create_study(directions=directions, **algorithms)
    study.add_trials(source.trials)
    return study


@contextmanager
def _naming_failure(sweep: Sweep, key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{sweep.name}: {error}") from error
    except ImportError as error:
        package = (error.name or "").partition(".")[0]
        lack = f"the package {package}" if package else f"a package ({error})"
        raise InputError(
            f"{sweep.name}: the {key} needs {lack}; install it, or choose another {key}"
        ) from error
    except Exception as error:  # the class may be anyone's
        raise InputError(
            f"{sweep.name}: the {key} cannot serve this search ({type(error).__name__}: {error}); "
            "check its arguments, or choose another"
        ) from error


def _build(choice: Any, key: str, bases: list[type], with_defaults: _Defaults) -> Any:
    """An instance from a name, or from `class_path` and `init_args`. Arguments may be such too."""
    choice = choice if isinstance(choice, dict) else {"class_path": choice}
    given = choice.get("init_args") or {}
    if choice.keys() - {"init_args"} != {"class_path"} or not isinstance(given, dict):
        raise InputError(f"{key} takes a class's name, or the keys class_path and init_args")
    cls, arguments = _find_class(str(choice["class_path"]), key, bases), {}
    parameters = inspect.signature(cls).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for name, value in given.items():
        if not (name in parameters or takes_any):
            remedy = suggest(str(name), parameters) if parameters else "leave it out"
            raise InputError(f"{key}: {cls.__name__} has no argument {name!r}; {remedy}")
        is_class = (
            "class_path" in value if isinstance(value, dict) else str(value) in subclasses(_ANY)
        )
        inner = f"{key}.{name}"
        arguments[name] = _build(value, inner, _ANY, with_defaults) if is_class else value
    with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
        return cls(**with_defaults(cls, arguments))


def _find_class(path: str, key: str, bases: list[type]) -> type:
    cls = find_class(key, path, bases)
    for refused, reason in _REFUSED.items():
        if issubclass(cls, refused):
            raise InputError(f"{key}: {cls.__name__} cannot be used, as {reason}")
    return cls


def _takes(cls: type, argument: str) -> bool:
    return argument in inspect.signature(cls).parameters
