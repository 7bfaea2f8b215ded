"""The inputs of `benchmarks.limits`: some just below each limit, and some past it."""

import gzip
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import tifffile

from benchmarks import limits_images
from neurolight.arrays import Indices, Points
from neurolight.io import write_swc
from neurolight.morphology import Tree

_PACK = Path(__file__).parents[1] / "experiments/results/methods-3d.sim-3d.jsonl.gz"
_MEGABYTE = 2**20


@dataclass(frozen=True)
class Case:
    """`write` fills a folder, and gives the command to run in it."""

    outcome: str
    write: Callable[[Path], str]


def _text(command: str, name: str, pieces: Callable[[], Iterable[str]]) -> Callable[[Path], str]:
    def write(folder: Path) -> str:
        with (folder / name).open("wb") as file:
            is_packed = name.endswith((".gz", ".traces"))
            with (
                gzip.GzipFile(mode="wb", fileobj=file, compresslevel=1)
                if is_packed
                else file as stream
            ):
                stream.writelines(piece.encode() for piece in pieces())
        return f"{command} {name}"

    return write


def _swc(count: int, line: str = "{0} 3 {1}.5 {2}.25 7.125 1.5 {3}\n") -> Callable[[Path], str]:
    def lines() -> Iterable[str]:
        return (line.format(n + 1, n % 2000, n // 2000, n or -1) for n in range(count))

    return _text("measure", "a.swc", lines)


def _traces(pieces: Callable[[], Iterable[str]], start: str = "") -> Callable[[Path], str]:
    return _text(
        "measure", "a.traces", lambda: chain([start, "<tracings>"], pieces(), ["</tracings>"])
    )


def _path(number: int, points: Iterable[tuple[int, int]], joins: str = "") -> str:
    inside = "".join(f'<point xd="{x}" yd="{y}" zd="0"/>' for x, y in points)
    return f'<path id="{number}" {joins}>{inside}</path>'


def _comb(trunk: int, teeth: int) -> Iterable[str]:
    yield _path(0, (divmod(n, 1000) for n in range(trunk)))
    for n in range(1, teeth):
        yield _path(n, [(n % 1000, n // 100), (n % 1000, -5)], 'startson="0"')


def _asc(pieces: Callable[[], Iterable[str]]) -> Callable[[Path], str]:
    return _text("measure", "a.asc", pieces)


def _cells(count: int, apart: int) -> Iterable[str]:
    for x, y in (divmod(n, 300) for n in range(count)):
        x, y = apart * x, apart * y
        yield f'("Soma" ({x - 3} {y} 0 1) ({x + 3} {y} 0 1)) ((Axon) ({x} {y + 4} 0 1))\n'


def _ndf(count: int, vertices: Callable[[int], Iterable[object]]) -> Callable[[Path], str]:
    def lines() -> Iterable[str]:
        yield "// NeuronJ Data File\n"
        for n in range(count):
            yield "// Tracing\n// Segment\n" + "".join(f"{value}\n" for value in vertices(n))
        yield "// End of NeuronJ Data File\n"

    return _text("measure", "a.ndf", lines)


def _pack(lines: Callable[[], Iterable[str]]) -> Callable[[Path], str]:
    return _text("leaderboard", "a.jsonl.gz", lines)


def _results(count: int, **changes: object) -> Iterable[str]:
    with gzip.open(_PACK) as pack:
        result = json.loads(pack.readline()) | changes
    for n in range(count):
        run = {"seed": n % 100, "method": f"m{n // 100}", "recipe": f"{n // 100:016x}"}
        yield json.dumps(result | run, separators=(",", ":")) + "\n"


def _score(tree: Callable[[np.random.Generator], Tree]) -> Callable[[Path], str]:
    """Two trees of one kind, each from its own seed."""

    def write(folder: Path) -> str:
        for seed, name in enumerate(["gold.swc", "test.swc"]):
            write_swc(folder / name, tree(np.random.default_rng(seed)), keep_order=True)
        return "score gold.swc test.swc"

    return write


def _chain(points: Points) -> Tree:
    return Tree.from_nodes(points, np.arange(len(points)) - 1)


def _edge(length: float) -> Callable[[np.random.Generator], Tree]:
    return lambda rng: _chain(np.array([[1, 0, 0], [1, 0, length]]) + rng.random(3))


def _walk(count: int, side: int) -> Callable[[np.random.Generator], Tree]:
    """Steps of about a voxel, folded into a box."""

    def tree(rng: np.random.Generator) -> Tree:
        return _chain(abs(rng.normal(0, 0.6, (count, 3)).cumsum(axis=0) % (2 * side) - side))

    return tree


def _wire(count: int) -> Callable[[np.random.Generator], Tree]:
    return lambda rng: _chain(np.arange(count)[:, None] * (0.3, 0.5, 0.7) + rng.random(3))


def _scattered(parents: Indices, side: float) -> Callable[[np.random.Generator], Tree]:
    return lambda rng: Tree.from_nodes(rng.random((len(parents), 3)) * side, parents)


def _nrrd_of_a_gigabyte(folder: Path) -> str:
    with (folder / "a.nrrd").open("wb") as file:
        file.write(b"NRRD0004\ntype: uint8\ndimension: 3\nsizes: 4 4 4\nencoding: gzip\n\n")
        with gzip.GzipFile(mode="wb", fileobj=file, compresslevel=1) as stream:
            stream.writelines(repeat(bytes(_MEGABYTE), 1024))
    return "convert a.nrrd a.tif"


def _stack(*shape: int) -> Callable[[Path], str]:
    """A bright line in noise."""

    def write(folder: Path) -> str:
        voxels = np.random.default_rng(0).integers(10, 20, shape, np.uint8)
        z, y = shape[0] // 2, shape[1] // 2
        voxels[z - 1 : z + 2, y - 1 : y + 2, 8:-8] = 200
        tifffile.imwrite(folder / "a.tif", voxels, imagej=True, metadata={"axes": "ZYX"})
        return "trace a.tif --out a.swc"

    return write


def _converted(write: Callable[[Path], str]) -> Callable[[Path], str]:
    return lambda folder: f"convert {write(folder)} out.h5"


_ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
_STAR = np.append(-1, np.zeros(100_000, np.int64))

_BELOW = {
    "small stack": _stack(16, 64, 64),
    "small tangle": _score(_walk(2000, 40)),
    "small trees in pieces": _score(_scattered(np.tile([-1, 0], 50), 40)),
    "small .asc": _asc(lambda: _cells(3, 30)),
    "SWC of 3,000,000 lines": _swc(3_000_000),
    "SWC of 1,000,000 lines with commas and long ids": _swc(
        1_000_000, "{0}00000000000000000000,3,{1}.5,{2}.25,7,NA,{3}00000000000000000000\n"
    ),
    "SWC of 2,000,000 comments": _text(
        "measure", "a.swc", lambda: ["# units of x y\n" * 2_000_000]
    ),
    "SWC with 1,000,000 children of one node": _swc(1_000_000, "{0} 3 {1} {2} 0 1 1\n"),
    ".traces of 998,000 points in 99,000 paths": _traces(lambda: _comb(800_000, 99_000)),
    ".traces nested 900,000 deep": _traces(lambda: ["<a>" * 900_000, "<b/></a>" * 900_000]),
    ".asc of 100,000 cell bodies": _asc(lambda: _cells(100_000, 30)),
    ".asc of 990,000 points": _asc(
        lambda: ["((Axon)", *(f"({n % 999}.5 {n // 999}.5 0.5 1.5)\n" for n in range(990_000)), ")"]
    ),
    ".asc nested 490,000 deep": _asc(lambda: ["((1 2 3 4)" * 490_000, ")" * 490_000]),
    "NDF of 100,000 tracings": _ndf(
        100_000, lambda n: [v for k in range(13) for v in (n % 300 * 70 + 5 * k, n // 300 * 9)]
    ),
    "pack of 5,000 results": _pack(lambda: _results(5000)),
    "edge of 1,490,000 voxels": _score(_edge(1_490_000)),
    "chain of 1,490,000 nodes": _score(_wire(1_490_000)),
    "tangle of 10,000 nodes in 40 voxels a side": _score(_walk(10_000, 40)),
    "tangle of 40,000 nodes in 40 voxels a side": _score(_walk(40_000, 40)),
    "stack of 64 x 1,024 x 1,024": _stack(64, 1024, 1024),
}
_PAST = {
    "SWC of 3,000,001 lines": _swc(3_000_001),
    "SWC of 257 MB": _text("measure", "a.swc", lambda: repeat(" " * _MEGABYTE, 257)),
    "SWC with a line of 100 MB": _text("measure", "a.swc", lambda: repeat('"1",' * 2**18, 100)),
    "SWC that is one cycle of 1,000,000 nodes": _text(
        "measure", "a.swc", lambda: (f"{n} 3 0 0 0 1 {(n + 1) % 10**6}\n" for n in range(10**6))
    ),
    "SWC with an edge of 19,000,000 voxels": _text(
        "measure", "a.swc", lambda: ["1 3 0 0 0 1 -1\n2 3 1.9e7 0 0 1 1\n"]
    ),
    ".traces of 1 GB of blanks": _traces(lambda: repeat(" " * _MEGABYTE, 1024)),
    ".traces of 1 GB of empty elements": _traces(lambda: repeat("<a/>" * 2**18, 1024)),
    ".traces of nested entities": _traces(
        lambda: ["&e9;"], f'<!DOCTYPE tracings [<!ENTITY e0 "x">{_ENTITIES}]>'
    ),
    ".asc of 20,000 coincident cell bodies": _asc(lambda: _cells(20_000, 0)),
    ".asc of 100 MB of brackets": _asc(lambda: repeat("(" * _MEGABYTE, 100)),
    ".asc of 100 MB of words": _asc(lambda: chain("(", repeat("ab " * 350_000, 100))),
    "NDF of 5,000 coincident tracings": _ndf(5000, lambda _: [1, 1, 4, 4]),
    "NDF with a number of 400 digits": _ndf(1, lambda _: [1, 1, 4, "9" * 400]),
    "pack of 1 GB of {} lines": _pack(lambda: repeat("{}\n" * 350_000, 1024)),
    "pack of 1 GB of blank lines": _pack(lambda: repeat("\n" * _MEGABYTE, 1024)),
    "pack with a line of 1 GB": _pack(lambda: repeat("[]," * 350_000, 1024)),
    "pack of a result with 5,000,000 empty volumes": _pack(
        lambda: _results(1, volumes=[{}] * 5_000_000)
    ),
    "pack of 30 results with 240,000 empty volumes": _pack(
        lambda: _results(30, volumes=[{}] * 240_000)
    ),
    "edge of 19,000,000 voxels": _score(_edge(1.9e7)),
    "tangle of 100,000 nodes in 40 voxels a side": _score(_walk(100_000, 40)),
    "tangle of 100,000 nodes in one voxel": _score(_scattered(np.arange(100_000) - 1, 1)),
    "star of 100,000 children": _score(_scattered(_STAR, 20)),
    "NRRD of 4 x 4 x 4 whose gzip holds 1 GB": _nrrd_of_a_gigabyte,
    "stack of 128 x 1,536 x 1,536": _stack(128, 1536, 1536),
}
_BELOW |= {name: _converted(write) for name, write in limits_images.BELOW.items()}
_PAST |= {name: _converted(write) for name, write in limits_images.PAST.items()}
CASES = {name: Case("done", write) for name, write in _BELOW.items()}
CASES |= {name: Case("refused", write) for name, write in _PAST.items()}
