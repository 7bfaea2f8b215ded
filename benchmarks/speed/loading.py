"""The cubes that one core supplies at the papers' sizes, against our own first release."""

import json
import os
import subprocess
import tarfile
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed.timing import Bench, Row, python
from neurolight.data.named import named_manifest

RELEASE = "9990720"
PRESETS = "waveunet-paper", "vcv-rl-paper", "neurite-mining-paper", "ddeep3m-plus-paper"
CUBES = 192

_PROGRAM = f"""
import json, sys, time
from neurolight.runs import load_config
from neurolight.runs.experiment import Experiment
from neurolight.runs.heap import reused_memory

for name in {PRESETS}:
    data = Experiment.build(load_config(name, {{"data.manifest": sys.argv[1]}})).data
    with reused_memory():
        batches = iter(data.train_dataloader())
        first, start = next(batches), time.perf_counter()
        for _ in range({CUBES} // data.batch_size):
            next(batches)
        print(json.dumps([time.perf_counter() - start, float(first["image"].double().abs().sum())]))
"""


def against_the_release(bench: Bench) -> Iterator[Row]:
    """Both sides cut the same cubes, on one thread. The release comes from git's history."""
    root, data = Path(__file__).parents[2], bench.data
    manifest = named_manifest(data.manifest.name, None) if data.is_named else data.manifest
    source = subprocess.run(["git", "archive", RELEASE], cwd=root, capture_output=True, check=True)
    with TemporaryDirectory() as release, tarfile.open(fileobj=BytesIO(source.stdout)) as files:
        files.extractall(release, filter="data")

        def measure(code: str | Path) -> list[list[float]]:
            variables = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(code)}
            lines = python("-c", _PROGRAM, manifest.resolve(), cwd=code, env=variables).stdout
            return [json.loads(line) for line in lines.splitlines()]

        rounds = [(measure(root), measure(release)) for _ in range(bench.rounds)]
    for place, name in enumerate(PRESETS):
        (ours, total), (peer, theirs) = (min(r[side][place] for r in rounds) for side in (0, 1))
        same = abs(total / theirs - 1) < 1e-6
        note = f"{CUBES / ours:.0f} cubes a second against {CUBES / peer:.0f}; equal cubes: {same}"
        yield Row(f"{CUBES} cubes of `{name}`", ours, peer, note, same)
