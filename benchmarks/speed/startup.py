"""What is paid before any work is done."""

import logging
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed.timing import Bench, Row, python
from neurolight.data import write_phantoms
from neurolight.runs import fit, load_config
from neurolight.sweeps import load_sweep, run_sweep

SEEDS = [0, 1, 2]
TINY = {"data.cube": [16, 16, 16], "data.steps_per_epoch": 2, "trainer.max_epochs": 1}


def sweep_overhead(bench: Bench) -> Iterator[Row]:
    """A sweep's time less that of the same runs in this warm process, for each trial.

    The runs are tiny and on phantoms, or their own spread would drown the difference. The fork
    server's start, which is paid once for a sweep, is left out.
    """
    with TemporaryDirectory() as name:
        folder = Path(name)
        manifest = write_phantoms(folder / "data", shape=(16, 32, 32), train=1, val=1, test=1)
        settings = TINY | {"data.manifest": manifest, "data.cache": folder / "cache"}
        (folder / "sweep.yaml").write_text(f"experiment: waveunet\nseeds: {SEEDS}")
        configs = [load_config("waveunet", settings | {"seed": seed}) for seed in SEEDS]
        outs = (folder / str(number) for number in count())

        def swept() -> list[dict[str, float]]:
            outcomes = run_sweep(load_sweep(folder / "sweep.yaml"), next(outs), settings)
            return [outcome.result.val for outcome in outcomes]

        def direct() -> list[dict[str, float]]:
            return [fit(config, next(outs)).val for config in configs]

        logging.getLogger("neurolight").setLevel(logging.ERROR)  # these networks learn nothing
        swept(), direct()
        stack = partial(python, "-c", "import lightning, monai, optuna, torch, wandb")
        sweep, plain, peer = bench.race(swept, direct, stack)
    overhead = (sweep.seconds - plain.seconds) / len(SEEDS)
    same = sweep.output == plain.output
    note = f"the run itself takes {plain.seconds / len(SEEDS):.1f} s; equal scores: {same}"
    yield Row("A sweep's overhead for a trial", overhead, peer.seconds, note, same)


def commands(bench: Bench) -> Iterator[Row]:
    entry = bench.volume.entry
    lines = [["--help"], ["info", entry.image], ["score", entry.label, entry.label]]
    for words in lines:
        command = "-m", "neurolight", *words
        imports = python("-X", "importtime", *command).stderr.split()
        ours, peer = bench.race(partial(python, *command), partial(python, "-c", "import torch"))
        note = f"imports torch: {'torch' in imports}"
        yield Row(f"`{words[0]}`", ours.seconds, peer.seconds, note, "torch" not in imports)
