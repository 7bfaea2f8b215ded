"""`--KEY.help`: what a key takes, and the keys below it."""

import inspect
from collections.abc import Mapping
from textwrap import fill
from typing import Any

from neurolight.config.faults import (
    find_class,
    is_section,
    looks_like_class,
    type_text,
    unknown_key,
)
from neurolight.config.keys import as_text
from neurolight.config.schema import Root, arguments, bases_of, subclasses
from neurolight.config.settings import REFUSED
from neurolight.errors import InputError
from neurolight.losses import Loss
from neurolight.methods import Supervised
from neurolight.networks import Network

_MOST_LISTED = 60


def describe_key(key: str, settings: Mapping[str, Any], class_name: str | None = None) -> str:
    """The help on a key, or with "" on the top level.

    Args:
        settings: A config's flat values, which say what class each key holds.
        class_name: The class to describe, in place of the one that the key holds.
    """
    cls: type | None = Root
    owner: type = Root
    at, hint = "", None
    for name in key.split(".") if key else ():
        if cls is None:
            raise InputError(f"{at} holds no class; name one, as in --{at}.help CLASS")
        owner, at = cls, f"{at}.{name}".lstrip(".")
        if (parameter := arguments(owner).get(name)) is None:
            raise InputError(unknown_key(at, owner, settings))
        hint, named = parameter.annotation, (class_name if at == key else None) or settings.get(at)
        if is_section(hint):
            cls = hint
        elif bases_of(hint) and isinstance(named, str) and looks_like_class(named):
            cls = find_class(at, named, bases_of(hint))
        else:
            cls = Supervised if at == "model" else None
    parts = [] if hint is None or is_section(hint) else _choices(key, hint)
    if cls is not None:
        parts += [_keys_of(cls, key, {} if class_name else settings), _docstring(cls)]
    elif not bases_of(hint):
        parts.append(_docstring(owner))
    return "\n\n".join(filter(None, parts))


def _choices(key: str, hint: Any) -> list[str]:
    parts, names = [f"--{key} takes {type_text(hint)}."], [*subclasses(bases_of(hint))]
    if len(names) > _MOST_LISTED:
        # The type of a network and that of a loss are both any module.
        names = [*subclasses([Loss if key.endswith("loss") else Network])]
    if bases_of(hint):
        listed = f"{', '.join(names)}, or any other" if names else "any class"
        text = f"Name {listed} by its path. --{key}.help CLASS lists a class's keys."
        parts.append(fill(text, 100))
    return parts


def _keys_of(cls: type, key: str, settings: Mapping[str, Any]) -> str:
    lines = ["The keys:" if cls is Root else f"The keys of {cls.__name__}:"]
    for name, parameter in arguments(cls).items():
        full, hint = f"{key}.{name}".lstrip("."), parameter.annotation
        if key == "trainer" and name in REFUSED:
            lines.append(f"  --{full} is refused: {REFUSED[name][1]}")
            continue
        value = settings.get(full, parameter.default)
        is_plain = isinstance(value, str | float | int | list | tuple | None)
        line = f"  --{full}" + (f" {as_text(value)}" if is_plain else "")
        if is_section(hint) or bases_of(hint):
            line += f"  (see --{full}.help)"
        elif hint is not parameter.empty:
            line += f"  ({type_text(hint)})"
        lines.append(line)
    return "\n".join(lines) if lines[1:] else f"{cls.__name__} has no keys."


def _docstring(cls: type) -> str:
    texts = vars(cls).get("__doc__"), getattr(vars(cls).get("__init__"), "__doc__", None)
    return "\n\n".join(inspect.cleandoc(text) for text in texts if text)
