"""Call the constructors that a config names, and say which one has failed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pkgutil import resolve_name
from typing import Any

from jsonargparse import Namespace

from neurolight.config.keys import Config, flatten
from neurolight.config.loading import parse
from neurolight.config.schema import arguments, parser
from neurolight.config.trust import is_import
from neurolight.data import CubeDataModule
from neurolight.datasets.catalogue import DATASETS
from neurolight.errors import InputError, describe_failure


def instantiate(config: Config) -> Namespace:
    """Each section as its object. The trainer's stays a namespace of arguments."""
    # A resolved config's paths are absolute, so no folder here can hide a dataset's name.
    is_named = config["data"]["manifest"] in DATASETS
    make_data = partial(_construct, seed=config["seed"], is_named=is_named)
    makers: list[Any] = [(make_data, CubeDataModule, False), (_construct, object, True)]
    return parser().instantiate(parse(config), instantiators=makers)


@contextmanager
def naming_faults(config: Config) -> Iterator[None]:
    """Turn a refusal of the config's values into one line."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise InputError(f"{config['name']}: {_describe(error, config)}") from error


class _ConstructorError(ValueError):
    def __init__(self, cls: type, cause: Exception) -> None:
        super().__init__(cls, cause)
        self.cls, self.cause = cls, cause


def _construct(cls: type, *args: Any, **kwargs: Any) -> Any:
    # Where MONAI lacks a package, its annotations cannot be read, and a class stays a text.
    for name, parameter in arguments(cls).items():
        if (
            callable(parameter.default)
            and isinstance(path := kwargs.get(name), str)
            and is_import(path)
        ):
            kwargs[name] = resolve_name(path)
    try:
        return cls(*args, **kwargs)
    except (InputError, _ConstructorError):
        raise
    except Exception as error:
        raise _ConstructorError(cls, error) from error


def _describe(error: BaseException, config: Config) -> str:
    """jsonargparse wraps what a constructor raises. This names its class, and the class's key."""
    while error.__cause__ is not None and not isinstance(error, InputError | _ConstructorError):
        error = error.__cause__
    if not isinstance(error, _ConstructorError):
        return str(error)
    name = error.cls.__name__
    keys = [key for key, value in flatten(config).items() if re.search(rf"\.{name}\b", str(value))]
    where = f"{keys[0]}: " if keys else ""
    return f"{where}{name} cannot be built: {describe_failure(error.cause)}"
