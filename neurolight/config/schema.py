"""The config's schema, which is the signatures of the constructors that it names."""

import inspect
import sys
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_args, get_origin

import torch
from jsonargparse import ArgumentParser
from jsonargparse.typing import register_type
from lightning import Trainer

from neurolight import data, losses, methods, metrics, morphology, networks
from neurolight.config.files import parse_value
from neurolight.config.settings import WandbSettings, trainer_defaults
from neurolight.data import CubeDataModule
from neurolight.methods import Evaluation, Method

_ANY_KIND = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD


class Root:
    """An experiment.

    Args:
        name: Its name on a leaderboard. By default, that of its file.
        seed: Of the weights and the cubes.
        start_from: A finished run, a checkpoint or `generalist`, whose network's weights it takes.
        cpu_tuning: On a CPU, pack narrow convolutions and keep freed memory for reuse.
        overlays: Draw only so many volumes of val and of test, the first ones. By default, all.
    """

    def __init__(
        self,
        *,
        name: str,
        model: Method,
        data: CubeDataModule,
        trainer: Trainer,
        evaluation: Evaluation,
        wandb: WandbSettings,
        seed: int = 0,
        start_from: Path | None = None,
        cpu_tuning: bool = True,
        overlays: int | None = None,
    ) -> None: ...


@cache
def parser() -> ArgumentParser:
    """The parser of a whole experiment."""
    our_classes()
    # For the weights of a loss's classes.
    register_type(torch.Tensor, torch.Tensor.tolist, _tensor)
    # For the keys of MONAI's transforms.
    register_type(Hashable, str, str, type_check=lambda value, _: isinstance(value, str))
    schema = ArgumentParser(exit_on_error=False, allow_abbrev=False, add_help=False)
    schema.add_argument("--name", type=str)
    schema.add_argument("--seed", type=int, default=0)
    schema.add_argument("--start_from", type=Path | None)
    schema.add_argument("--cpu_tuning", type=bool, default=True)
    schema.add_argument("--overlays", type=int | None)
    schema.add_subclass_arguments(Method, "model")
    # The manifest may come after the file that sets the rest, and the seed is the run's.
    schema.add_class_arguments(CubeDataModule, "data", skip={"manifest", "seed", "is_named"})
    schema.add_argument("--data.manifest", type=Path)
    schema.add_class_arguments(Trainer, "trainer", instantiate=False, skip=set(_WIDENED))
    for name, hint in _WIDENED.items():
        schema.add_argument(f"--trainer.{name}", type=hint)
    schema.set_defaults({f"trainer.{name}": value for name, value in trainer_defaults().items()})
    schema.add_class_arguments(Evaluation, "evaluation")
    schema.add_class_arguments(WandbSettings, "wandb")
    return schema


_WIDENED: dict[str, Any] = {"precision": int | str | None, "sync_batchnorm": bool | None}
"""The Trainer's arguments that take a further value here, which means "as suits the device"."""


def _tensor(values: Any) -> torch.Tensor:
    return torch.tensor(parse_value(values) if isinstance(values, str) else values).float()


@cache
def our_classes() -> dict[str, str]:
    """Each one's path, by its bare name."""
    return {
        name: f"{package.__name__}.{name}"
        for package in (data, losses, methods, metrics, morphology, networks)
        for name in package.__all__
        if inspect.isclass(getattr(package, name))
    }


def with_full_paths(value: Any) -> Any:
    """A bare name means our class, even if another library that has one is imported."""
    if isinstance(value, dict):
        return {key: with_full_paths(child) for key, child in value.items()}
    return our_classes().get(value, value) if isinstance(value, str) else value


def arguments(cls: type) -> dict[str, inspect.Parameter]:
    """The keys that a class takes, with those that it hands to its base as `**kwargs`."""
    found: dict[str, inspect.Parameter] = {}
    for base in (base for base in cls.__mro__[:-1] if "__init__" in vars(base)):
        signature = inspect.signature(vars(base)["__init__"])
        with suppress(Exception):  # an annotation may name what is not imported
            signature = inspect.signature(vars(base)["__init__"], eval_str=True)
        _, *parameters = signature.parameters.values()
        # What a subclass does not name is either optional, or passed by the subclass itself.
        named = [p for p in parameters if p.kind not in _ANY_KIND]
        found |= {
            p.name: p
            for p in named
            if p.name not in found and (base is cls or not found or p.default is not p.empty)
        }
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            break
    if cls is CubeDataModule:
        found["manifest"] = found["manifest"].replace(default=None)
        del found["seed"], found["is_named"]
    if cls is Trainer:
        defaults = trainer_defaults()
        return {
            name: p.replace(
                default=defaults.get(name, p.default), annotation=_WIDENED.get(name, p.annotation)
            )
            for name, p in found.items()
        }
    # The method hands an optimiser its parameters, and a scheduler its optimiser.
    is_made_later = issubclass(cls, torch.optim.Optimizer | torch.optim.lr_scheduler.LRScheduler)
    return dict([*found.items()][is_made_later:])


def bases_of(hint: Any) -> list[type]:
    """The classes whose subclasses a key of this type takes, alone, in a list or as a factory."""
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Callable:
        return bases_of(inner[-1]) if inner else []
    if origin is not None:
        is_container = origin in (Union, UnionType, list, Sequence, Iterable)
        return [base for part in inner for base in bases_of(part)] if is_container else []
    is_class = inspect.isclass(hint) and hint not in (inspect.Parameter.empty, torch.Tensor)
    return (
        [hint]
        if is_class and hint.__module__.partition(".")[0] not in sys.stdlib_module_names
        else []
    )


def subclasses(bases: Iterable[type]) -> dict[str, list[type]]:
    """The imported classes that could stand for these, by bare name."""
    found: dict[str, list[type]] = {}
    waiting = list(bases)
    for cls in waiting:
        waiting += type.__subclasses__(cls)
        is_internal = cls.__module__.startswith("neurolight.") and cls.__name__ not in our_classes()
        if not (is_internal or inspect.isabstract(cls) or cls.__name__.startswith("_")):
            found[cls.__name__] = [*dict.fromkeys([*found.get(cls.__name__, []), cls])]
    return found
