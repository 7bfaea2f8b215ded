"""The sweep that a command line describes: a sweep or an experiment, and flags laid over it."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from neurolight.config.files import find_yaml, is_stored_config, parse_value, presets, read_yaml
from neurolight.errors import InputError, suggest
from neurolight.sweeps.spec import Sweep, Variant, load_sweep, validate_sweep

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\.\.({_NUMBER})(?::(.*))?")
_ALGORITHMS = ("sampler", "pruner")


def sweep_from_flags(
    source: str,
    overrides: Mapping[str, str],
    *,
    vary: Sequence[str] = (),
    seeds: str | None = None,
    trust: bool = False,
    **fields: Any,
) -> tuple[Sweep, dict[str, str]]:
    """The sweep, and the overrides that are left for its cells.

    Args:
        overrides: As typed. Those under `sampler` and `pruner` are arguments of those classes.
        vary: Each as KEY=A,B or as KEY=LOW..HIGH.
        trust: As for `load_sweep`.
        fields: Other keys of a sweep's YAML. One that is None was not given.
    """
    space = _read_space(vary)
    sweep = _load(source, overrides, trust, is_varied=bool(space or seeds or fields.get("trials")))
    changes = {key: value for key, value in fields.items() if value is not None}
    changes |= _with_space(sweep, space)
    if seeds is not None:
        if not re.fullmatch(r"\d{1,18}( *, *\d{1,18})*", seeds):
            raise InputError(f"--seeds is {seeds!r}; list whole numbers, as in --seeds 0,1,2")
        changes["seeds"] = [int(seed) for seed in seeds.split(",")]
    for key in _ALGORITHMS:
        arguments = {k: v for k, v in overrides.items() if k.startswith(f"{key}.")}
        if key in changes or arguments:
            choice = _read(changes[key], f"--{key}") if key in changes else getattr(sweep, key)
            changes[key] = _with_arguments(choice, arguments)
    if changes.get("pruner") and sweep.prune_after is None:
        changes["prune_after"] = Sweep.model_fields["prune_after"].default
    given = {key: value for key, value in sweep if key in sweep.model_fields_set}
    changed = validate_sweep(given | changes, sweep.name)
    if "trials" in changes and not (changed.space or changed.variants):
        raise InputError(f"{sweep.name}: has nothing for --trials to search; add --vary KEY=A,B")
    changed._varied_by_flags = set(space)
    changed._is_preset, changed._trust = sweep._is_preset, trust
    return changed, {k: v for k, v in overrides.items() if k.partition(".")[0] not in _ALGORITHMS}


def _load(source: str, overrides: Mapping[str, str], trust: bool, *, is_varied: bool) -> Sweep:
    """A name that is both a sweep's and an experiment's means the sweep."""
    sweeps, experiments = presets("sweeps"), presets("experiments")
    if source in sweeps:
        return load_sweep(source)
    try:
        path = find_yaml(source, "experiments")
    except InputError:
        remedy = "check the path" if "." in source else suggest(source, sweeps | experiments)
        raise InputError(
            f"{source}: is neither a file nor one of the shipped sweeps or experiments; {remedy}"
        ) from None
    keys = read_yaml(path).keys()
    is_sweep = keys & {"experiment", "variants"} or not keys & {"extends", "model"}
    if is_sweep and not is_stored_config(path):
        return load_sweep(path, trust=trust)
    if not is_varied:
        raise InputError(
            f"{source}: is an experiment; say what to sweep with --vary KEY=A,B or --seeds 0,1,2"
        )
    sweep = Sweep(name=overrides.get("name", path.stem), experiment=str(path.resolve()))
    sweep._is_preset = source in experiments
    return sweep


def _read_space(vary: Sequence[str]) -> dict[str, Any]:
    space: dict[str, Any] = {}
    for word in vary:
        key, _, text = (part.strip() for part in word.partition("="))
        if not (key and text):
            raise InputError(f"--vary {word}: lacks a key or its values; write --vary KEY=A,B")
        if key in space:
            raise InputError(f"--vary names {key} twice; list all its values in one")
        if key == "seed":
            raise InputError("--vary cannot set the seed; use --seeds 0,1,2")
        if not (span := _RANGE.fullmatch(text)):
            space[key] = _read(f"[{text}]", f"--vary {key}")
        elif span[3] in (None, "log"):
            low, high = (_read_number(end) for end in (span[1], span[2]))
            space[key] = {"low": low, "high": high, "log": bool(span[3])}
        else:
            raise InputError(f"--vary {word}: write a range as LOW..HIGH or as LOW..HIGH:log")
    # The keys name the cells' folders, which must not depend on the order of the flags.
    return dict(sorted(space.items()))


def _read_number(text: str) -> int | float:
    return int(text) if re.fullmatch(r"[-+]?\d{1,18}", text) else float(text)


def _read(text: str, flag: str) -> Any:
    value = parse_value(text)
    if not (isinstance(value, str) and text.startswith(("[", "{"))):
        with suppress(TypeError, ValueError):
            # By way of JSON, so that what YAML takes for a date stays text.
            return json.loads(json.dumps(value, default=str))
    raise InputError(
        f"{flag}: its values cannot be read as YAML; separate them by commas, close each "
        "bracket, and quote text that holds punctuation"
    )


def _with_space(sweep: Sweep, space: dict[str, Any]) -> dict[str, Any]:
    """The keys go to every variant but those that opt out of any space with an empty one."""
    if not space:
        return {}
    arms = {name: arm or Variant() for name, arm in sweep.variants.items()}
    if arms and all(arm.space == {} for arm in arms.values()):
        raise InputError(
            f"{sweep.name}: every variant has 'space: {{}}', so --vary would reach none; "
            "remove that line from those that it is for"
        )
    variants = {
        name: dict(arm) | {"space": arm.space and arm.space | space} for name, arm in arms.items()
    }
    return {"space": (sweep.space or {}) | space, "variants": variants}


def _with_arguments(choice: Any, arguments: Mapping[str, str]) -> Any:
    for key, text in arguments.items():
        names = [name for name in key.split(".")[1:] if name != "init_args"]
        choice = _with_argument(choice, names, _read(text, f"--{key}"))
    return choice


def _with_argument(choice: Any, names: list[str], value: Any) -> Any:
    """Set a class's argument, or an argument of a class among its arguments."""
    if not names:
        return value
    choice = choice if isinstance(choice, dict) else {"class_path": choice}
    if names == ["class_path"]:
        return choice | {"class_path": value}
    given = choice.get("init_args")
    given = given if isinstance(given, dict) else {}
    argument = _with_argument(given.get(names[0]), names[1:], value)
    return choice | {"init_args": given | {names[0]: argument}}
