"""The config's schema, read by jsonargparse from the constructors, and its complaints."""

import inspect
import re
from argparse import ArgumentError
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from jsonargparse import ArgumentParser, Namespace

from neurolight import losses, methods, morphology, networks
from neurolight.config.settings import TrainerSettings, WandbSettings
from neurolight.data import CubeDataModule
from neurolight.errors import InputError, suggest
from neurolight.methods import Evaluation, Method

_UNKNOWN_KEY = (
    r"unrecognized arguments: --([^=\s]+)",
    r"Option '(.+?)' is not accepted",
    r"(?:Group '(.+?)' does )?not accept (?:option|key) '(.+?)'",
)


@cache
def parser() -> ArgumentParser:
    """The parser of a whole experiment."""
    _our_classes()
    schema = ArgumentParser(exit_on_error=False, allow_abbrev=False, add_help=False)
    schema.add_argument("--name", type=str)
    schema.add_argument("--seed", type=int, default=0)
    schema.add_argument("--start_from", type=Path | None)
    schema.add_subclass_arguments(Method, "model")
    # The manifest may come after the file that sets the rest, and the seed is the run's.
    schema.add_class_arguments(CubeDataModule, "data", skip={"manifest", "seed"})
    schema.add_argument("--data.manifest", type=Path)
    schema.add_class_arguments(TrainerSettings, "trainer")
    schema.add_class_arguments(Evaluation, "evaluation")
    schema.add_class_arguments(WandbSettings, "wandb")
    return schema


def with_full_paths(value: Any) -> Any:
    """A bare name means our class, even if another library that has one is imported."""
    if isinstance(value, dict):
        return {key: with_full_paths(child) for key, child in value.items()}
    return _our_classes().get(value, value) if isinstance(value, str) else value


def explain(error: ArgumentError, source: str, settings: Namespace) -> InputError:
    """Boil one of jsonargparse's nested messages down to the key, the cause and the remedy."""
    text = str(error)
    where = ".".join(re.findall(r'Parser key "(.+?)"', text))
    # The last class named is the innermost.
    classes = re.findall(r"class_path[ =]'(.+?)'", text.partition("Given value type")[0])
    classes += re.findall(r"Expected a dot import path string: (.+)", text)
    if unknown := next(filter(None, (re.search(form, text) for form in _UNKNOWN_KEY)), None):
        known = _keys(settings)
        if classes:
            known += [f"{where}.{key}" for key in _arguments(resolve_name(classes[-1]))]
        problem = _unknown_key(".".join(filter(None, (where, *unknown.groups()))), known)
    elif choice := re.search(r"Expected a typing\.Literal\[(.+?)\]\. Got value: (.*)", text):
        remedy = suggest(choice[2], re.findall(r"'(.+?)'", choice[1]))
        problem = f"{where} cannot be {choice[2]!r}; {remedy}"
    elif where == "data.preprocessing.spacing":
        problem = f"{where} takes median, null, or micrometres for each axis, as in [1, 0.3, 0.3]"
    elif base := re.search(r"but (\S+) is abstract", text):
        kinds = _subclasses(resolve_name(base[1]))
        problem = f"{where} needs a class before its settings, as in --{where} {kinds}"
    elif classes and (cause := _import_failure(classes[-1], text)):
        problem = f"{where}: {cause}"
    else:
        problem = f"{where}: {_plain_cause(text)}" if where else _plain_cause(text)
    return InputError(f"{source}: {problem}")


def refuse_abbreviations(given: Iterable[str], source: str, settings: Namespace) -> None:
    """jsonargparse completes some nested keys, which a key added later would make ambiguous."""
    known = _keys(settings)
    for key in map(_short, given):
        if key not in known and any(other.startswith(key) for other in known):
            raise InputError(f"{source}: {_unknown_key(key, known)}")


def _unknown_key(key: str, known: Iterable[str]) -> str:
    """Suggest among the key's siblings, whose shared prefix must not make them all look near."""
    known = list(known)
    if key in known:
        return f"the class chosen for {key.rpartition('.')[0]} has no key {key!r}; leave it out"
    section = key
    while section and not any(other.startswith(f"{section}.") for other in known):
        section = section.rpartition(".")[0]
    prefix = f"{section}." if section else ""
    names = {other.removeprefix(prefix) for other in known if other.startswith(prefix)}
    name = key.removeprefix(prefix)
    if elsewhere := [other for other in known if other.endswith(f".{name}")]:
        return f"there is no key {key!r}; did you mean {elsewhere[0]!r}?"
    siblings = {other.partition(".")[0] for other in names}
    return f"there is no key {key!r}; {suggest(name.partition('.')[0], siblings)}"


def _import_failure(class_path: str, text: str) -> str | None:
    try:
        resolve_name(class_path)
    except (ImportError, AttributeError, ValueError) as error:
        if class_path in _our_classes():
            return None
        ours = suggest(class_path.rpartition(".")[2], _our_classes())
        reason = f" ({error})" if "." in class_path else ""
        remedy = ours if ours.endswith("?") else "give an importable package.module.Class"
        return f"there is no class {class_path!r}{reason}; {remedy}"
    if base := re.search(r"does not correspond to a subclass of (\w+)", text):
        return f"{class_path} is not a subclass of {base[1]}"
    return None


def _plain_cause(text: str) -> str:
    wrapping = ("Parser key", "Problem with", "Does not validate", "Subtypes", "Errors", "Given")
    lines = (line.strip(" -") for line in text.splitlines())
    causes = [line for line in lines if line and not line.startswith(wrapping)]
    telling = [cause for cause in causes if "NoneType" not in cause] or [text]
    return re.sub(r"<class '(.+?)'>", r"\1", telling[0])


def _keys(settings: Namespace) -> list[str]:
    keys = map(_short, settings.keys(branches=True))
    return [*dict.fromkeys(keys), "extends"]


def _short(key: str) -> str:
    return re.sub(r"\.(init_args|class_path)\b", "", key)


def _subclasses(base: type) -> str:
    classes = {name: resolve_name(path) for name, path in _our_classes().items()}
    return " or ".join(n for n, cls in classes.items() if issubclass(cls, base) and cls is not base)


def _arguments(cls: Any) -> list[str]:
    return list(inspect.signature(cls).parameters)


@cache
def _our_classes() -> dict[str, str]:
    """Each one's path, by its bare name."""
    return {
        name: f"{package.__name__}.{name}"
        for package in (losses, methods, morphology, networks)
        for name in package.__all__
        if inspect.isclass(getattr(package, name))
    }
