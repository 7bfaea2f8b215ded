"""`neurolight info`: say what a file holds."""

import argparse
import json
from pathlib import Path
from typing import Any

from neurolight.io.description import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="an image or a tracing")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> None:
    facts = describe(args.file)
    if args.json:
        print(json.dumps(facts))
        return
    if str(facts.get("units")).endswith("um"):
        del facts["spacing"]  # the same unit again, which would be taken for a voxel's size
    for name in "spacing", "voxel":
        if facts.get(name):
            facts[name] = f"{_text(facts[name])} micrometres"
    for name, value in facts.items():
        if value is not None or name != "note":
            print(f"{name:<9}{_text(value)}")


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{_text(name)} {_text(part)}" for name, part in value.items())
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_text, value))})"
    if isinstance(value, float):
        return f"{value:.6g}"
    text = "not stated" if value is None else str(value)
    return text if text.isprintable() else ascii(text)
