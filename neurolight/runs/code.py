"""What sets a run's code apart, so that runs of different models do not pool as seeds.

A user's class is known by its source. Ours are known by a `version`, which is raised when a
change gives the same config another model, and so a mere clean-up divides no leaderboard.
"""

import ast
import inspect
import re
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from pkgutil import resolve_name
from textwrap import dedent
from types import CodeType, FunctionType, ModuleType
from typing import Any

from neurolight.config.keys import Config
from neurolight.config.trust import is_import, texts_of
from neurolight.data import Augmentation, CubeDataModule
from neurolight.digests import digest
from neurolight.inference import Tiler

_IN_EVERY_RUN = (CubeDataModule, Augmentation, Tiler)
_LIBRARIES = (
    *("neurolight", "torch", "torchvision", "lightning"),
    *("monai", "segmentation_models_pytorch", "timm"),
)
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_PLAIN = (bool, int, float, str, type(None))
_DEEPEST = 5
_MUTATION = (
    r"global .*\b{0}\b|\b{0}"
    r"(\.(append|extend|insert|update|setdefault|pop|clear)\(|\[.*\] [-+*]?= | [-+*]= )"
)


def code_of(config: Config) -> dict[str, str]:
    """A hash of each of the user's classes that a config names, and our versions above 1."""
    parts = {"model": config["model"], "callbacks": config["trainer"]["callbacks"]}
    parts |= {name: config["data"].get(name) for name in ("transforms", "preprocessing")}
    named = {text: _imported(text) for text in texts_of(parts) if is_import(text)}
    code = {
        path: _SourceHash(part).digest()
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
    module = part.__name__ if isinstance(part, ModuleType) else part.__module__
    return str(module).partition(".")[0]


class _SourceHash:
    """The source of a class, and of the user's functions, classes and constants that it uses."""

    def __init__(self, root: Any) -> None:
        self._sources: set[str] = set()
        self._values: dict[str, list[str]] = defaultdict(list)
        self._package = _package_of(root)
        self._seen: set[Any] = set()
        self._visit("", root)

    def digest(self) -> str:
        """The hash. It leaves out variables that the code itself changes, such as caches."""
        source = "\n".join(sorted(self._sources))
        constants = {
            name: sorted(set(values))
            for name, values in self._values.items()
            if not re.search(_MUTATION.format(re.escape(name.rpartition(".")[2])), source)
        }
        return digest(source, constants)

    def _visit(self, name: str, part: Any, place: str = "") -> None:
        if isinstance(part, _PLAIN):
            self._values[name].append(f"{place} = {part!r}")
        elif isinstance(part, tuple | list | dict):
            for key, item in part.items() if isinstance(part, dict) else enumerate(part):
                if isinstance(key, _PLAIN) and place.count("[") < _DEEPEST:
                    self._visit(name, item, f"{place}[{key!r}]")
        elif isinstance(part, property):
            self._visit(name, part.fget)
        elif inspect.isclass(part):
            if self._is_new(part):
                self._visit_class(part)
        elif isinstance(inner := inspect.unwrap(part), FunctionType) and self._is_new(inner):
            self._visit_function(inner)

    def _visit_class(self, cls: type) -> None:
        self._sources.add(f"class {cls.__name__}{[base.__name__ for base in cls.__bases__]}")
        for base in cls.__bases__:
            self._visit("", base)
        for name, member in vars(cls).items():
            is_generated = is_dataclass(cls) and name not in ("__post_init__", "__call__")
            if not name.startswith("__") or (inspect.isfunction(member) and not is_generated):
                self._visit(f"{cls.__name__}.{name}", member)

    def _visit_function(self, function: FunctionType) -> None:
        self._sources.add(f"{function.__qualname__}: {_source(function)}")
        keywords = function.__kwdefaults__ or {}
        self._visit(function.__qualname__, (function.__defaults__, *keywords.values()))
        names = {name for code in _nested(function.__code__) for name in code.co_names}
        scopes, modules = [function.__globals__], set()
        for scope in scopes:
            for name in sorted(names & scope.keys()):
                if not isinstance(part := scope[name], ModuleType):
                    self._visit(name, part)
                elif part not in modules and self._is_own(part):
                    modules.add(part)
                    scopes.append(vars(part))

    def _is_new(self, part: Any) -> bool:
        is_new = part not in self._seen and self._is_own(part)
        self._seen.add(part)
        return is_new

    def _is_own(self, part: Any) -> bool:
        if (package := _package_of(part)) == self._package:
            return True
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        is_theirs = package in (*_LIBRARIES, *sys.stdlib_module_names)
        return not (is_theirs or file.startswith(_INSTALLED))


def _source(function: FunctionType) -> str:
    """Without comments, docstrings and layout. Where no source is kept, the bytecode stands in."""
    try:
        tree = ast.parse(dedent(inspect.getsource(function)))
    except (OSError, SyntaxError):
        return repr(
            [
                (code.co_code, code.co_names, [c for c in code.co_consts if isinstance(c, _PLAIN)])
                for code in _nested(function.__code__)
            ]
        )
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            del node.body[0]
    return ast.unparse(tree)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
