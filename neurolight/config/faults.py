"""Find the key and the class at fault in a config that the parser has refused.

The parser's own message is a nest of all that it tried. This walks the constructors' signatures
instead, and stops at the first value that does not fit.
"""

import inspect
import json
import re
from argparse import ArgumentError
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from difflib import get_close_matches
from functools import reduce
from operator import or_
from pkgutil import resolve_name
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from jsonargparse import ArgumentParser
from lightning import Trainer

from neurolight.config.files import parse_value
from neurolight.config.keys import flatten
from neurolight.config.schema import Root, arguments, bases_of, our_classes, subclasses
from neurolight.data import CubeDataModule
from neurolight.errors import InputError, suggest

_LIGHTNING_CLI_KEYS = {
    "seed_everything": "write 'seed'",
    "ckpt_path": "the same command resumes a run, and 'start_from' takes another's weights",
    "optimizer": "write 'model.optimizer'",
    "lr_scheduler": "write 'model.schedule'",
}
"""The keys of LightningCLI that go by another name here."""

_FORMS = {
    "data.preprocessing.spacing": "median, null, or micrometres for each axis, as in [1, 0.3, 0.3]"
}
"""What an error says that a key takes, where its annotation is hard to read."""


def find_fault(layer: Mapping[str, Any], before: Mapping[str, Any]) -> str | None:
    """One line on what is wrong with a layer, when it is laid over the flat settings `before`."""
    return next(_Walk(flat_layer(layer), before).part("", Root), None)


def flat_layer(layer: Mapping[str, Any]) -> dict[str, Any]:
    """Its values by short dotted key. A text that holds a list or a mapping is read as one."""
    read = {key: parse_value(x) if isinstance(x, str) else x for key, x in layer.items()}
    flat = flatten(
        {key: x if isinstance(x, dict | list) else layer[key] for key, x in read.items()}
    )
    return {short_key(key): value for key, value in flat.items()}


def short_key(key: str) -> str:
    return re.sub(r"\.(init_args|class_path)\b|\+$", "", key)


def find_class(key: str, name: str, bases: list[type]) -> type:
    """The class that a key names by its path or its bare name."""
    fitting, path = subclasses(bases), our_classes().get(name, name)
    alike = fitting.get(name.rpartition(".")[2], [])
    if path in fitting and len(alike) == 1:
        return alike[0]
    try:
        found = resolve_name(path) if "." in path else None
    except ModuleNotFoundError as error:
        raise InputError(
            f"{key}: {name} needs the module {error.name!r}, which is neither installed nor in "
            "the working folder"
        ) from error
    except (AttributeError, ValueError):
        found = None
    if found is None and alike:
        paths = " or ".join(f"{cls.__module__}.{cls.__name__}" for cls in alike)
        raise InputError(f"{key}: {name!r} does not name one class; write {paths}")
    if found is None:
        bare, known = name.rpartition(".")[2].lower(), [*map(str.lower, fitting)]
        nearest = get_close_matches(bare, known, n=1) or [k for k in known if k.startswith(bare)]
        remedy = suggest(nearest[0], fitting) if nearest else "give its package.module.Class"
        raise InputError(f"{key}: there is no class {name!r}; {remedy}")
    if not (inspect.isclass(found) and issubclass(found, tuple(bases))):
        wanted = " or ".join(dict.fromkeys(base.__name__ for base in bases))
        raise InputError(f"{key}: {name} is not a subclass of {wanted}")
    return found


def is_section(hint: Any) -> bool:
    """Whether its class is fixed, and so is not named in a config."""
    is_plain = is_dataclass(hint) and not inspect.isabstract(hint)
    return is_plain or hint in (CubeDataModule, Trainer)


def unknown_key(key: str, owner: type, known: Iterable[str]) -> str:
    """Suggest a key that ends alike, or else one of the owner's."""
    name, known = key.rpartition(".")[2], list(known)
    if key in _LIGHTNING_CLI_KEYS:
        return f"there is no key {key!r}; {_LIGHTNING_CLI_KEYS[key]}"
    if key in known:
        return f"the class chosen now, {owner.__name__}, has no key {key!r}; leave it out"
    names = [*arguments(owner), *["extends"] * (owner is Root)]
    remedy = suggest(name, names) if names else "it has none"
    section = key.rpartition(".")[0]
    if elsewhere := [k for k in known if k.startswith(section) and k.endswith(f".{name}")]:
        remedy = f"did you mean {' or '.join(map(repr, elsewhere))}?"
    subject = "there is" if owner is Root or is_section(owner) else f"{owner.__name__} has"
    return f"{subject} no key {key!r}; {remedy}"


class _Walk:
    def __init__(self, given: Mapping[str, Any], before: Mapping[str, Any]) -> None:
        self._given, self._before = given, before

    def part(self, key: str, cls: type, *, is_new: bool = False) -> Iterator[str]:
        prefix, taken = f"{key}." if key else "", arguments(cls)
        below = [name.removeprefix(prefix) for name in self._given if name.startswith(prefix)]
        names = dict.fromkeys(name.partition(".")[0] for name in below)
        for name in names:
            if name in taken:
                yield from self._value(prefix + name, taken[name].annotation, cls)
            elif name not in ("dict_kwargs", "format"):
                yield unknown_key(prefix + name, cls, self._before)
        needed = [n for n, p in taken.items() if p.default is p.empty and n not in names]
        if is_new and needed:
            yield f"{key}: {cls.__name__} needs {', '.join(prefix + name for name in needed)}"

    def _value(self, key: str, hint: Any, owner: type) -> Iterator[str]:
        value, bases = self._given.get(key, self._before.get(key)), bases_of(hint)
        has_keys = any(name.startswith(f"{key}.") for name in self._given)
        if is_section(hint):
            if key in self._given and value is not None:
                yield f"{key} is a section, and takes no value itself; see --{key}.help"
            yield from self.part(key, hint)
        elif bases and isinstance(value, list):
            for item in value:
                alone = _Walk(flat_layer({key: item}), {})
                yield from alone._value(key, reduce(or_, bases, NoneType), owner)
        elif bases and isinstance(value, str) and _names_class(value, hint):
            try:
                cls = find_class(key, value, bases)
            except InputError as error:
                yield str(error)
            else:
                was = str(self._before.get(key)).rpartition(".")[2]
                yield from self.part(key, cls, is_new=cls.__name__ != was)
        elif bases and has_keys:
            ours = [name for name in subclasses(bases) if name in our_classes()]
            example = " or ".join((ours or [*subclasses(bases)])[:4])
            yield f"{key} needs a class before its settings, as in --{key} {example}"
        elif key in self._given:
            yield from _mistyped(key, value, hint, owner)


def _names_class(text: str, hint: Any) -> bool:
    """Some keys take a word too, such as a strategy's, or null."""
    return isinstance(parse_value(text), str) and (
        str not in get_args(hint) or looks_like_class(text)
    )


def looks_like_class(text: str) -> bool:
    return text.rpartition(".")[2][:1].isupper()


def _mistyped(key: str, value: Any, hint: Any, owner: type) -> Iterator[str]:
    if hint is inspect.Parameter.empty or isinstance(hint, str):
        return
    single = ArgumentParser(exit_on_error=False)
    try:
        single.add_argument("--value", type=hint)
    except ValueError:  # the parser takes anything for a type that it does not know
        return
    try:
        single.parse_args(
            [f"--value={value if isinstance(value, str) else json.dumps(value, default=str)}"]
        )
    except ArgumentError:
        choices = [part for part in get_args(hint) or [hint] if part is not type(None)]
        if get_origin(hint) is not Literal and len(choices) == 1:
            choices = list(get_args(choices[0])) if get_origin(choices[0]) is Literal else []
        if choices and all(isinstance(choice, str) for choice in choices):
            yield f"{key} cannot be {value!r}; {suggest(str(value), choices)}"
        else:
            taker = "it" if owner is Root or is_section(owner) else owner.__name__
            yield f"{key} cannot be {value!r}; {taker} takes {_FORMS.get(key) or type_text(hint)}"
    else:
        if bases_of(hint) and value in (None, "null") and type(None) not in get_args(hint):
            yield f"{key} cannot be null; name a class"


def type_text(hint: Any) -> str:
    """As it would be annotated, without the names of modules."""
    text = hint.__name__ if inspect.isclass(hint) and not get_args(hint) else str(hint)
    return re.sub(r"\b(?:[a-z_]\w*\.)+", "", text).replace("NoneType", "None")
