"""python -m benchmarks.results

Rewrite the tables of the README and of docs/results.md from the packs in experiments/results.
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks.results.archive import read_sweep, sweeps_without_results
from benchmarks.results.claims import claims_table, tally
from benchmarks.results.tables import headline_table, scores_table
from neurolight import InputError

_ROOT = Path(__file__).resolve().parents[2]
PAGES = _ROOT / "README.md", _ROOT / "docs" / "results.md"
_TABLES: dict[str, Callable[..., str]] = {
    "scores": lambda pack, *keys: scores_table(read_sweep(pack), keys),
    "headline": lambda *packs: headline_table([read_sweep(pack) for pack in packs]),
    "claims": claims_table,
    "tally": tally,
    "unrun": sweeps_without_results,
}
_BLOCK = re.compile(rf"(<!-- ({'|'.join(_TABLES)})(.*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def rebuilt(page: str) -> str:
    """Fill each block from `<!-- TABLE ARGUMENT... -->` to `<!-- end -->`."""

    def fill(block: re.Match[str]) -> str:
        start, kind, arguments, end = block.groups()
        return f"{start}\n{_TABLES[kind](*arguments.split())}\n\n{end}"

    return _BLOCK.sub(fill, page)


if __name__ == "__main__":
    try:
        for page in PAGES:
            page.write_text(rebuilt(page.read_text("utf-8")), "utf-8")
    except InputError as error:
        sys.exit(str(error))
