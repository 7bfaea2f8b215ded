"""`neurolight presets`"""

import re
from argparse import ArgumentParser, Namespace
from itertools import takewhile
from pathlib import Path

from neurolight.config.files import presets


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "'neurolight fit --config NAME --print_config' shows an experiment's settings."


def run(args: Namespace) -> None:
    for heading, paths in (
        ("Experiments, for 'neurolight fit --config NAME':", presets("experiments")),
        ("\nSweeps, for 'neurolight sweep NAME':", presets("sweeps")),
    ):
        width = max(map(len, paths))
        print(heading, *(f"  {n:{width}}  {_summary(paths[n])}" for n in sorted(paths)), sep="\n")


def _summary(path: Path) -> str:
    """The first sentence of the comment at its top."""
    comment = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
    return re.split(r"(?<!et al)\.(?: |$)", " ".join(line.lstrip("# ") for line in comment))[0]
