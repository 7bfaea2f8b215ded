"""The hashes by which runs are known: a recipe pools seeds, and a protocol shares a table.

In a recipe, a user's class counts by its source. Ours count by a `version`, which is raised when a
change gives the same config another model, so that a mere clean-up divides no leaderboard.
"""

import ast
import inspect
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pkgutil import resolve_name
from textwrap import dedent
from types import ModuleType
from typing import Any, Literal

from neurolight.config.keys import Config, essentials
from neurolight.config.trust import is_import, texts_of
from neurolight.data import Augmentation, CubeDataModule, Preprocessing
from neurolight.digests import digest, digest_file
from neurolight.inference import Tiler
from neurolight.methods import Submission
from neurolight.methods.evaluation.evaluator import Evaluator
from neurolight.runs.experiment import Experiment
from neurolight.simulation import variety

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_DOCUMENTED = (ast.Module, ast.FunctionDef, ast.ClassDef)
_IN_EVERY_RUN = (CubeDataModule, Augmentation, Preprocessing, Tiler, Evaluator)
_LIBRARIES = (
    *("neurolight", "torch", "torchvision", "lightning"),
    *("monai", "segmentation_models_pytorch", "timm"),
)


def recipe(experiment: Experiment, code: Mapping[str, str], extended_at: Sequence[int] = ()) -> str:
    """A hash that the repeats of a run share, whatever their seeds and folds."""
    unread = ["seed", "data.fold"]
    if not experiment.trains:
        unread += ["data.preprocessing.normalisation", "data.preprocessing.steps"]
        unread += ["data.preprocessing.spacing"] * (experiment.data.preprocessing.target is None)
    if isinstance(experiment.model, Submission):
        unread.append("model.folder")
    settings = {key: x for key, x in essentials(experiment.config).items() if key not in unread}
    return digest(settings, recipe_data(experiment), code, extended_at)


def train_data(experiment: Experiment) -> str:
    """A hash of all that training reads."""
    labels, start = experiment.model.trains_on_labels, experiment.start
    volumes = [volume.digest(with_label=labels) for volume in experiment.train_volumes]
    volumes += [f"simulator {variety.VERSION}"] * experiment.data.simulated
    return digest(volumes, start and digest_file(start.weights))


def recipe_data(experiment: Experiment) -> str:
    """A hash of the training data that the runs of a recipe share, whatever their folds."""
    if experiment.data.folds is None:
        return train_data(experiment)
    labels, start = experiment.model.trains_on_labels, experiment.start
    volumes = experiment.data.all_volumes if experiment.trains else []
    digests = [v.digest(with_label=labels and v.entry.label is not None) for v in volumes]
    return digest(digests, start and start.recipe)


def protocol_parts(experiment: Experiment) -> dict[str, Any]:
    """All that must be equal for two runs' scores to be comparable."""
    evaluation, tracer = experiment.config["evaluation"], experiment.model.evaluator.settings.tracer
    return {
        **scored_data(experiment.data),
        "tracer": evaluation["tracer"] | {"version": tracer.version},
        "tolerance": evaluation["tolerance"],
    }


def scored_data(data: CubeDataModule) -> dict[str, Any]:
    """Those parts of a protocol that stand for its volumes."""

    def hash_of(split: Literal["val", "test"]) -> str:
        return digest(sorted(volume.digest(with_label=True) for volume in data.scored(split)))

    if data.folds is None:
        return {"val_data": hash_of("val"), "test_data": hash_of("test")}
    labelled = [volume for volume in data.all_volumes if volume.entry.label]
    dealt = sorted((volume.digest(with_label=True), volume.entry.fold) for volume in labelled)
    return {"data": digest(dealt), "folds": data.folds}


def code_of(config: Config) -> dict[str, str]:
    """A hash of each of the user's classes that a config names, and our versions above 1."""
    parts = {"model": config["model"], "callbacks": config["trainer"]["callbacks"]}
    parts |= {name: config["data"].get(name) for name in ("transforms", "preprocessing")}
    named = {text: _imported(text) for text in texts_of(parts) if is_import(text)}
    code = {
        path: digest(_sources(part))
        for path, part in named.items()
        if part is not None and _package_of(part) not in _LIBRARIES
    }
    classes = [part for part in (*named.values(), *_IN_EVERY_RUN) if inspect.isclass(part)]
    for base in (base for cls in classes for base in cls.__mro__):
        if _package_of(base) == "neurolight" and (version := vars(base).get("version", 1)) > 1:
            code[base.__name__] = f"version {version}"
    return dict(sorted(code.items()))


def changed_code(before: Mapping[str, str], now: Mapping[str, str]) -> dict[str, str]:
    """The classes that differ from when a run was last used, each with a mark that holds both.

    A user's class that was not recorded is taken to be unchanged.
    """
    ours = {name: "version 1" for name, mark in now.items() if mark.startswith("version")}
    return {
        name: f"{old}+{now[name]}"
        for name, old in (ours | dict(before)).items()
        if name in now and old.rpartition("+")[2] != now[name]
    }


def _imported(path: str) -> Any:
    """The class or function at a dotted path, if the config's parser has imported it."""
    if path.partition(".")[0] not in sys.modules:
        return None
    try:
        found = resolve_name(path)
    except (ImportError, AttributeError):
        return None
    return found if inspect.isclass(found) or inspect.isfunction(found) else None


def _package_of(part: Any) -> str:
    return str(part.__module__).partition(".")[0]


def _sources(part: Any) -> list[str]:
    """The file that defines a user's class, and the user's files that this one imports.

    Of a script or a notebook, which also holds the settings, only the class's methods count.
    """
    own = [base for base in getattr(part, "__mro__", [part]) if base.__module__ == "__main__"]
    code = [f for base in own for f in (base, *vars(base).values()) if inspect.isfunction(f)]
    modules = [] if own else [sys.modules[part.__module__]]
    for module in modules:
        imported = filter(None, map(inspect.getmodule, vars(module).values()))
        modules += [m for m in dict.fromkeys(imported) if m not in modules and _is_users(m)]
    sources = []
    for each in list[Any](code) + modules:
        with suppress(OSError, TypeError, SyntaxError):  # it was typed at a prompt, or compiled
            sources.append(_bare(ast.parse(dedent(inspect.getsource(each)))))
    return sorted(sources)


def _is_users(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    is_library = module.__name__.partition(".")[0] in _LIBRARIES
    return bool(file and not is_library and not file.startswith(_INSTALLED))


def _bare(tree: ast.Module) -> str:
    """Without comments, docstrings and layout."""
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node):
            del node.body[0]
    return ast.unparse(tree)
