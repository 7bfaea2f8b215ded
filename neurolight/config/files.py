"""Find and read the YAML of an experiment or a sweep, by preset name or by path."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

import yaml

from neurolight.config.limits import check_file, check_yaml
from neurolight.errors import InputError, suggest
from neurolight.io.text import read_text

Kind: TypeAlias = Literal["experiments", "sweeps"]

CONFIG_FILE, RESULT_FILE = "config.yaml", "result.json"

_SECTIONS = ("model", "data", "trainer", "evaluation")
_PACKAGE = Path(__file__).resolve().parents[1]


class _Loader(yaml.SafeLoader):
    """Reads `1e-3` as a number, and refuses a repeated key, of which PyYAML keeps the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} is repeated"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def presets(kind: Kind) -> dict[str, Path]:
    """The YAML files that ship with neurolight, by name."""
    # The wheel carries them inside the package; a checkout has them beside it.
    root = _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent
    return {path.stem: path for path in sorted((root / kind).glob("*.yaml"))}


def find_yaml(source: str | Path, kind: Kind, *, beside: Path | None = None) -> Path:
    """The preset of this name, or else this file. A relative path starts `beside` another file."""
    known = presets(kind)
    if isinstance(source, str) and source in known:
        return known[source]
    path = (beside.parent if beside else Path()) / Path(source).expanduser()
    if not path.is_file():
        remedy = "check the path" if path.suffix else suggest(str(source), known)
        raise InputError(f"{path}: is neither a file nor one of the shipped {kind}; {remedy}")
    return path


def parse_value(text: str) -> Any:
    """What a word of a command line means as YAML, or else the word itself."""
    check_yaml(text, "the command line")
    try:
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError):
        return text


def read_yaml(path: Path) -> dict[str, Any]:
    """A file that holds one mapping."""
    check_file(path)
    check_yaml(text := _with_plain_spaces(read_text(path)), path)
    try:
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: is not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: is not valid YAML: {error}") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: holds no settings; write lines of 'key: value'")
    return content


def is_resolved(layer: Mapping[str, Any]) -> bool:
    """Whether it is a whole config, as a release wrote it, and not a user's few lines."""
    return "format" in layer and _has_sections(layer)


def is_stored_config(path: Path, layer: Mapping[str, Any] | None = None) -> bool:
    """Whether a run stored this file, wherever it now lies. Any other YAML is its user's own.

    Args:
        layer: The file's content, if it has been read.
    """
    in_run = path.name == CONFIG_FILE and _is_result(path.with_name(RESULT_FILE))
    if in_run and any(path.parent.glob("checkpoints/best.*")):
        return True
    try:
        layer = read_yaml(path) if layer is None else layer
    except InputError:
        return False
    # `--print_config` lists the Trainer's rarer arguments, which a run stores only if they are set.
    is_whole = _has_sections(layer) and layer["trainer"].get("fast_dev_run") is not False
    return is_whole and (in_run or "format" in layer)


def _has_sections(layer: Mapping[str, Any]) -> bool:
    return all(isinstance(layer.get(name), dict) for name in _SECTIONS)


def _is_result(path: Path) -> bool:
    try:
        return {"recipe", "protocol", "config"} <= dict(json.loads(path.read_bytes())).keys()
    except (OSError, ValueError, TypeError, RecursionError):
        return False


def _with_plain_spaces(text: str) -> str:
    """Text copied from a web page has no-break spaces, which YAML takes for letters."""
    return re.sub(r"^[ \xa0]+|[:,-]\xa0", lambda m: m[0].replace("\xa0", " "), text, flags=re.M)
