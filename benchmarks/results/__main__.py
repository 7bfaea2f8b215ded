"""python -m benchmarks.results [SWEEP_FOLDER ...]

Rewrite the tables of docs/results.md. The results of any sweeps given are first copied to
experiments/results, in place of those of the same name.
"""

import argparse
import re
import sys
from pathlib import Path

from benchmarks.results.archive import keep, read_sweep
from benchmarks.results.claims import claims_table
from benchmarks.results.tables import scores_table
from neurolight import InputError

PAGE = Path(__file__).resolve().parents[2] / "docs" / "results.md"
_BLOCK = re.compile(r"(<!-- (scores|claims) (\S+)(.*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def rebuilt(page: str) -> str:
    """Fill each `<!-- scores SWEEP KEY... -->` and `<!-- claims SWEEP -->` up to `<!-- end -->`."""

    def fill(block: re.Match[str]) -> str:
        start, kind, name, keys, end = block.groups()
        sweep = read_sweep(name)
        table = scores_table(sweep, keys.split()) if kind == "scores" else claims_table(sweep)
        return f"{start}\n{table}\n\n{end}"

    return _BLOCK.sub(fill, page)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("sweeps", nargs="*", type=Path)
    for folder in parser.parse_args().sweeps:
        keep(folder)
    PAGE.write_text(rebuilt(PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
