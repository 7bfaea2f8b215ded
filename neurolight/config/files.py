"""Find and read the YAML of an experiment or a sweep, within bounds on its size."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias

import yaml

from neurolight.errors import InputError, suggest
from neurolight.io.text import read_text

Kind: TypeAlias = Literal["experiments", "sweeps"]

CONFIG_FILE, RESULT_FILE = "config.yaml", "result.json"

_SECTIONS = ("model", "data", "trainer", "evaluation")
_PACKAGE = Path(__file__).resolve().parents[1]


MOST_LEVELS = 32
"""The deepest nesting, and the longest chain of `extends`. The deepest preset nests 7 levels."""

MOST_VALUES = 20_000
"""Keys and values, with every alias written out. The largest resolved preset has under 300."""

MOST_BYTES = 1 << 20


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


def check_file(path: Path) -> None:
    if path.is_file() and path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path}: is larger than 1 MB, which is the limit for a config")


def check_yaml(text: str, source: object) -> None:
    """Measure a document from the parser's events, without building it."""
    anchors: dict[str, tuple[int, int]] = {}
    opened: list[tuple[str | None, int, int]] = []  # an anchor, the count before it, and its height
    count = 0
    with suppress(yaml.YAMLError):  # the reader that follows says what is wrong, and where
        for event in yaml.parse(text, yaml.SafeLoader):
            anchor, size, height = getattr(event, "anchor", None), 1, 0
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((anchor, count, 0))
                anchors[anchor or ""] = MOST_VALUES, MOST_LEVELS  # if it holds itself
                count += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, before, below = opened.pop()
                anchors[anchor or ""] = count - before, (height := below + 1)
            elif isinstance(event, yaml.NodeEvent):
                if isinstance(event, yaml.AliasEvent):
                    size, height = anchors.get(anchor or "", (1, 0))
                count += size
            if opened:
                opened[-1] = *opened[-1][:2], max(opened[-1][2], height)
            _require(len(opened) + height, count, source)


def check_values(layer: Any, source: object) -> None:
    """Measure plain values, and the texts and files among them that would be read as YAML."""
    waiting, count = [(layer, 0)], 0
    while waiting:
        node, level = waiting.pop()
        _require(level, count := count + 1, source)
        if isinstance(node, dict):
            waiting += [(child, level + 1 + str(key).count(".")) for key, child in node.items()]
        elif isinstance(node, list | tuple):
            waiting += [(child, level + 1) for child in node]
        elif isinstance(node, str):
            # Unlike Path's, this test is merely false for a text that is too long to be a name.
            if node.endswith((".yaml", ".yml", ".json")) and os.path.isfile(node):  # noqa: PTH113
                check_file(Path(node))
                check_yaml(Path(node).read_text("utf-8", "replace"), node)
            elif any(sign in node for sign in "[{*\n") or node.startswith("- "):
                check_yaml(node, source)


def _require(levels: int, values: int, source: object) -> None:
    if levels > MOST_LEVELS:
        raise InputError(f"{source}: nests more than {MOST_LEVELS} levels deep, which is the limit")
    if values > MOST_VALUES:
        raise InputError(
            f"{source}: holds more than {MOST_VALUES:,} values once its aliases are written out, "
            "which is the limit"
        )
