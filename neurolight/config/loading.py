"""An experiment's config: YAML and overrides in, every key resolved out."""

import json
import warnings
from argparse import ArgumentError
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import is_dataclass
from functools import cache, lru_cache, partial
from inspect import isclass
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from textwrap import shorten
from typing import Any, TypeAlias

from jsonargparse import Namespace

from neurolight.config.destinations import for_new_run
from neurolight.config.faults import find_fault, looks_like_class, short_key
from neurolight.config.files import (
    MOST_LEVELS,
    check_values,
    find_yaml,
    is_resolved,
    is_stored_config,
    presets,
    read_yaml,
)
from neurolight.config.keys import PSPNET, WEIGHTS_KEY, Config, flatten
from neurolight.config.schema import arguments, parser, with_full_paths
from neurolight.config.settings import settled_trainer
from neurolight.config.trust import check_trusted
from neurolight.datasets.catalogue import DATASETS, names_dataset
from neurolight.errors import InputError, require_at_least
from neurolight.shipped import GENERALIST, names_generalist
from neurolight.stored import FORMATS, upgrade

_PATHS = ("data.manifest", "data.cache", "start_from")
_NAMED: dict[str, tuple[Collection[str], Callable[[str, Path], bool]]] = {
    "data.manifest": (DATASETS, names_dataset),
    "start_from": ([GENERALIST], names_generalist),
}
_CLASSES = ("model.", "evaluation.tracer.")
_WORD_OR_CLASS = ("trainer.strategy", "trainer.profiler")
_NEVER_EMPTY = ("name", "data", "data.manifest", "trainer", "evaluation", "wandb", "wandb.project")
_NETWORK = "model.init_args.network.class_path"
_Reader: TypeAlias = Callable[[Path, Namespace | None], dict[str, Any]]


def load_config(
    source: str | Path | Sequence[str | Path],
    overrides: Mapping[str, Any] | None = None,
    *,
    trust: bool = False,
    out: str | Path | None = None,
) -> Config:
    """Resolve an experiment into plain values, with every default filled in.

    Args:
        source: A preset's name or a YAML file. A file may start from another with `extends`,
            and its paths are relative to itself. Of several, each is laid over those before it,
            unless it extends another.
        overrides: Values by dotted key, such as {"model.network.structure": "DI"}.
        trust: Let a config that a run stored name any class. Your own files always may.
        out: The folder to fit into. A stored config says where data goes, as to W&B, only if it is
            that of your own run there.
    """
    first, *others = [source] if isinstance(source, str | PathLike) else source
    read = partial(_read_screened, trust=trust, out=None if out is None else Path(out))
    settings = _read_layers(find_yaml(first, "experiments"), (), read)
    for other in others:
        settings = _read_file(find_yaml(other, "experiments"), (), read, below=settings)
    return _plain(_apply(settings, overrides or {}, "override", Path()))


def resolve(layer: Mapping[str, Any], path: Path) -> Config:
    """A config from the content of the file at `path`, which extends no other."""
    return _plain(_apply(parser().get_defaults(), layer, str(path), path.parent))


def override(config: Config, overrides: Mapping[str, Any], *, source: str = "override") -> Config:
    """A resolved config with some keys changed. `source` is named in errors."""
    return _plain(_apply(parse(config), overrides, source, Path()))


def parse(config: Config) -> Namespace:
    """A resolved config as jsonargparse holds it."""
    return _parse_json(json.dumps(config, default=str), Path.cwd()).clone()


@lru_cache(maxsize=32)
def _parse_json(text: str, folder: Path) -> Namespace:
    """Cached, as a sweep lays each of its cells over the same config."""
    return _apply(parser().get_defaults(), json.loads(text), "config", folder)


def _read_screened(
    path: Path, below: Namespace | None, *, trust: bool = False, out: Path | None = None
) -> dict[str, Any]:
    """A user's own file as it is. What a run stored is checked before the parser imports it."""
    if is_stored_config(path, layer := read_yaml(path)):
        layer = for_new_run(layer, path, out=out, has_mode=bool(below and below.wandb.mode))
        if not trust:
            check_trusted(layer, path)
    return layer


def _read_layers(path: Path, extended_by: tuple[Path, ...], read: _Reader) -> Namespace:
    if path.resolve() in presets("experiments").values():
        return _read_preset(path.resolve()).clone()
    return _read_file(path, extended_by, read)


@cache
def _read_preset(path: Path) -> Namespace:
    return _read_file(path, (), _read_screened)


def _read_file(
    path: Path, extended_by: tuple[Path, ...], read: _Reader, below: Namespace | None = None
) -> Namespace:
    if path.resolve() in extended_by:
        raise InputError(f"{path}: extends itself; remove the circle of 'extends'")
    if len(extended_by) > MOST_LEVELS:
        raise InputError(
            f"{path}: is extended through over {MOST_LEVELS} files, which is the limit"
        )
    layer = read(path, below)
    if (base := layer.pop("extends", None)) is None:
        settings = parser().get_defaults() if below is None else below
    else:
        base_path = find_yaml(str(base), "experiments", beside=path)
        settings = _read_layers(base_path, (*extended_by, path.resolve()), read)
    named = {} if settings is below else {"name": path.stem}
    return _apply(settings, named | _cleaned(layer), str(path), path.parent)


def _apply(before: Namespace, layer: Mapping[str, Any], source: str, folder: Path) -> Namespace:
    if not layer:
        return before
    check_values(dict(layer), source)
    if is_resolved(layer):
        layer = upgrade("config", layer, source)
    elif (version := layer.get("format", 1)) not in range(1, FORMATS["config"] + 1):
        raise InputError(f"{source}: has the format {version!r}; upgrade neurolight to read it")
    layer = _cleaned(layer)
    try:
        after = _parse_over(before, layer)
    except ArgumentError as error:
        raise InputError(
            f"{source}: {_fault(layer, before) or shorten(str(error), 600)}"
        ) from error
    # jsonargparse completes some nested keys, which a key added later would make ambiguous.
    known = {short_key(key) for key in after.keys(branches=True)}
    is_cut = any(
        key not in known and any(other.startswith(key) for other in known)
        for key in map(short_key, layer)
    )
    # It also lets any key of a section be left empty.
    has_empty = not is_resolved(layer) and None in flatten(layer).values()
    if (is_cut or has_empty) and (fault := _fault(layer, after)):
        raise InputError(f"{source}: {fault}")
    for name in _PATHS:
        if after[name] is not None and not _is_name(name, after[name], layer, folder):
            after[name] = (folder / Path(after[name]).expanduser()).resolve()
    if after.get(_NETWORK) == PSPNET and after[WEIGHTS_KEY] not in (None, "imagenet"):
        after[WEIGHTS_KEY] = str((folder / Path(after[WEIGHTS_KEY]).expanduser()).resolve())
    return after


def _parse_over(before: Namespace, layer: Mapping[str, Any]) -> Namespace:
    """Lay a layer over some settings, so that each class that it names starts from its defaults.

    jsonargparse does not do that, in two ways. Each correction needs the classes that the parse
    before it has found.
    """
    words = [_word(key, value) for key, value in layer.items() if key != "format"]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        after = parser().parse_args(words, namespace=before.clone())
    if replaced := _replaced_classes(before, after):
        # It hands the old class's arguments, defaults included, to the new one.
        fresh = _with_values(before, dict.fromkeys(replaced))
        # Named first, the new classes also take the arguments that stand before them.
        classes = [f"--{key}={after[f'{key}.class_path']}" for key in replaced]
        after = parser().parse_args(classes + words, namespace=fresh)
    if not is_resolved(layer) and (own := _own_defaults(before, after, replaced)):
        # It also fills their gaps from the argument's default, so SGD would get AdamW's decay.
        after = parser().parse_args(words, namespace=_with_values(after, own))
    return after


def _with_values(settings: Namespace, values: Mapping[str, Any]) -> Namespace:
    changed = settings.clone()
    for key, value in values.items():
        changed[key] = value
    return changed


def _cleaned(layer: Mapping[str, Any], above: str = "") -> dict[str, Any]:
    """Drop the names and sections that were left empty, and protect colours such as #ff0000."""
    meant = {}
    for name, value in layer.items():
        key = f"{above}{name}"
        if key in _NEVER_EMPTY and value in (None, ""):
            continue
        if key in _NEVER_EMPTY and isinstance(value, dict):
            value = _cleaned(value, f"{key}.")
        elif key.endswith("_values") and isinstance(value, str) and value.startswith("#"):
            value = f"({value})"  # jsonargparse reads it as YAML, where it would be a comment
        meant[name] = value
    return meant


def _fault(layer: Mapping[str, Any], settings: Namespace) -> str | None:
    return find_fault(layer, {short_key(key): value for key, value in settings.items()})


def _is_name(key: str, value: Path, layer: Mapping[str, Any], folder: Path) -> bool:
    """Whether it names a dataset or the shipped model, and is no path.

    The layer that gives a name decides that, and later ones keep to it.
    """
    if key not in _NAMED:
        return False
    names, is_name = _NAMED[key]
    given = flatten(dict(layer)).get(key)
    return (
        str(value) in names if given is None or is_resolved(layer) else is_name(str(given), folder)
    )


def _word(key: str, value: Any) -> str:
    """A setting as jsonargparse takes it from a command line."""
    if key.startswith(_CLASSES) and value in (None, "null"):
        # Under a class, it would read a dotted key's null as the text "None".
        value = None
        while key.startswith(_CLASSES):
            key, _, name = key.rpartition(".")
            value = {name: value}
    if key in _WORD_OR_CLASS and isinstance(value, str) and looks_like_class(value):
        value = {"class_path": value}
    if key == "model" or key.startswith(("model.", "evaluation.")):
        value = with_full_paths(value)
    return f"--{key}={value if isinstance(value, str | Path) else json.dumps(value, default=str)}"


def _class_paths(settings: Namespace) -> dict[str, str]:
    """The path of each class that is named, by the key that holds it."""
    suffix = ".class_path"
    return {key.removesuffix(suffix): x for key, x in settings.items() if key.endswith(suffix)}


def _replaced_classes(before: Namespace, after: Namespace) -> list[str]:
    """The outermost keys that now name another class."""
    now = _class_paths(after)
    changed = [key for key, path in _class_paths(before).items() if now.get(key, path) != path]
    return [key for key in changed if not any(key.startswith(f"{other}.") for other in changed)]


def _own_defaults(before: Namespace, after: Namespace, replaced: list[str]) -> dict[str, Any]:
    """The numeric defaults of each newly named class that stands in for an argument's default."""
    earlier, now = _class_paths(before), _class_paths(after)
    defaults: dict[str, Any] = {}
    for key in now:
        owner, _, name = key.rpartition(".init_args.")
        is_replaced = any(f"{key}.".startswith(f"{other}.") for other in replaced)
        if not owner or (key in earlier and not is_replaced):
            continue
        holder, named = resolve_name(now[owner]), resolve_name(now[key])
        argument = arguments(holder).get(name) if isclass(holder) else None
        if argument is None or (default := argument.default) is argument.empty:
            continue
        # A default that is a function, such as a lambda, hides the class that it stands for.
        if not (isclass(named) and (isclass(default) or is_dataclass(default))):
            continue
        if not (named is default or isinstance(default, named)):
            own = {f"{key}.init_args.{p.name}": p.default for p in arguments(named).values()}
            defaults |= {k: x for k, x in own.items() if k in after and type(x) in (int, float)}
    return defaults


def _plain(settings: Namespace) -> Config:
    if settings.model is None:
        raise InputError(f"{settings.name}: has no 'model'; give one, or 'extends: waveunet'")
    require_at_least(0, settings.name, seed=settings.seed)
    with warnings.catch_warnings():
        # MONAI's metrics take the names of their enumerations too.
        warnings.filterwarnings("ignore", r"\s*Dump of a value .* a MetricReduction")
        warnings.filterwarnings("ignore", r"\s*Dump of a value .* a tuple is serialized as list")
        dumped = parser().dump(settings, format="json", skip_unset=False)
    config = {"format": FORMATS["config"]} | json.loads(dumped)
    return config | {"trainer": settled_trainer(config["trainer"])}
