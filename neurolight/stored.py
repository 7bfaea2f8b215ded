"""The history of the stored formats. What any release wrote is upgraded here, as it is read.

Other code knows only today's formats. To change one, append a step to its row of `_STEPS`,
which also raises its number. Hashes such as a recipe are opaque: no step computes one again.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, Literal, TypeAlias

from neurolight.errors import InputError

Kind: TypeAlias = Literal["config", "result", "checkpoint", "cell", "trial"]
Record: TypeAlias = dict[str, Any]


def upgrade(kind: Kind, record: Mapping[str, Any], source: object) -> Record:
    """The record in today's format. One without a number has the first. `source` is for errors."""
    version, today = record.get("format", 1), FORMATS[kind]
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: is damaged, as its format is {version!r}")
    if version > today:
        raise InputError(f"{source}: has the newer format {version}; upgrade neurolight to read it")
    upgraded = dict(record)
    try:
        for step in _STEPS[kind][version - 1 :]:
            upgraded = step(upgraded)
    except (TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f"{source}: is damaged, as it is no {kind} of format {version}") from error
    return upgraded | {"format": today}


# Configs

_BEFORE_THEY_WERE_KEYS: Record = {
    "cpu_tuning": True,
    "overlays": None,
    "data": {
        "transforms": [],
        "label_values": None,
        "ignore_values": None,
        "check_labels": True,
        "max_train_volumes": None,
        "max_label_share": 1.0,
        "folds": None,
        "fold": 0,
        "simulated": False,
        "preprocessing": {
            "normalisation": "mean_variance",
            "spacing": None,
            "channels": None,
            "steps": [],
        },
    },
    "evaluation": {"metrics": []},
}
"""What a config of format 1 may lack, each with the value that behaves as its release did."""

_FIRST_FILTER = {"scale", "alpha", "beta", "min_length"}
"""The arguments that `HessianFilter` had in 9990720, by which it is known at any depth."""

_FIRST_TRACER = {"dip": 0.2, "min_branch": 3.0, "max_gap": None, "min_length": None}
"""The defaults of `PathTracer` in 9990720, where it was the default tracer."""

_SMALL = "waveunet-small", "vcv-rl-small", "ddeep3m-plus-small", "neurite-mining-small"


def _config_2(config: Record) -> Record:
    """The threshold has one search. A run of 9990720 gets the tracer that replaced its own."""
    config = deepcopy(_with_later_keys(config))
    tracer = config["evaluation"].get("tracer", {})
    is_first = config["evaluation"].pop("threshold_search", None) is None
    if is_first and tracer.get("class_path") == "neurolight.morphology.PathTracer":
        sizes = tracer.get("init_args", {}).items()
        config["evaluation"]["tracer"] = {
            "class_path": "neurolight.morphology.ArborTracer",
            "init_args": {name: size for name, size in sizes if size != _FIRST_TRACER.get(name)},
        }
    return config


def _config_3(config: Record) -> Record:
    """Somas are weighed down, where cubes with one were left out. The -small presets are gone.

    The label-free loop has a guard, which an earlier run did without.
    """
    if (model := config["model"]).get("class_path") == "neurolight.methods.LabelFree":
        config["model"] = model | {"init_args": model["init_args"] | {"guard": False}}
    data = dict(config["data"])
    data["balance"] = data.pop("max_label_share", 1) < 1
    if config.get("name") in _SMALL:
        config["name"] = config["name"].removesuffix("-small")
    return config | {"data": data}


def _with_later_keys(node: Any, later: Record = _BEFORE_THEY_WERE_KEYS) -> Any:
    if not isinstance(node, dict):
        return node
    if node.keys() == _FIRST_FILTER:
        return node | {"faint": False}
    kept = {name: _with_later_keys(child, later.get(name) or {}) for name, child in node.items()}
    return kept | {name: deepcopy(value) for name, value in later.items() if name not in node}


# Results and checkpoints


def _result_2(result: Record) -> Record:
    """Submissions, folds and debugging runs came with new keys, which have defaults."""
    return result


def _result_3(result: Record) -> Record:
    """A run lists the images whose labels chose it. Its own config stays a record of what ran."""
    val = [volume.get("image") for volume in result["volumes"] if volume["split"] == "val"]
    return {
        "chosen_on": [*filter(None, val if result["labels_used"] else ())],
        **result,
        "config": _with_later_keys(result["config"]),
        "code": _set_hashes_aside(result.get("code", {})),
    }


def _checkpoint_2(header: Record) -> Record:
    """The header says what the model has seen."""
    return {"seen": {}, **header, "code": _set_hashes_aside(header.get("code", {}))}


def _checkpoint_3(header: Record) -> Record:
    """The header names the score of the best checkpoint, which later epochs must beat."""
    return {"chosen_by": "skeleton_f1", **header}


def _checkpoint_4(header: Record) -> Record:
    """The header says whether the run's first weights were drawn by their layers' names."""
    return {"paired": False, **header}


def may_count_crossings(scores: Mapping[str, float]) -> bool:
    """Whether a split's `branch_r2` may count crossings, or a mask's junctions, as true forks.

    Results did so until they had `matched_f1`. Their values are kept, as those of 3D tracings hold.
    """
    return "matched_f1" not in scores


def _set_hashes_aside(code: Record) -> Record:
    """A user's classes are now hashed in another way, so their old hashes compare with none."""
    return {
        name if mark.startswith("version") else f"{name} (old hash)": mark
        for name, mark in code.items()
    }


# Sweeps


def _cell_2(cell: Record) -> Record:
    """A running cell says so. It was a missing one with a heartbeat."""
    return cell | {"state": "running"} if "heartbeat" in cell else cell


def _trial_2(trial: Record) -> Record:
    """Its settings and its hash of the data cannot be compared with a new trial's."""
    return trial | {"data": None}


def _trial_3(trial: Record) -> Record:
    """Nor can they now, as the presets have one recipe."""
    return _trial_2(trial)


_STEPS: dict[Kind, tuple[Callable[[Record], Record], ...]] = {
    "config": (_config_2, _config_3),
    "result": (_result_2, _result_3),
    "checkpoint": (_checkpoint_2, _checkpoint_3, _checkpoint_4),
    "cell": (_cell_2,),
    "trial": (_trial_2, _trial_3),
}
"""In order, from format 1 on. Each step is named for the format that it gives."""

FORMATS: dict[Kind, int] = {kind: len(steps) + 1 for kind, steps in _STEPS.items()}
"""Today's, which are the only ones that are written."""
