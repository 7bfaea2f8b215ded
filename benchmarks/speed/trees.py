"""Tracing a mask, and the distances between two trees."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import kimimaro
import numpy as np
from pyneval.metric.ssd_metric import ssd_metric
from pyneval.model.swc_tree import SwcTree
from scipy.spatial import KDTree

from benchmarks.speed.timing import Bench, Row
from neurolight.io import read_tracing, write_swc
from neurolight.morphology import PathTracer, score_trees

TEASAR = {"scale": 1.5, "const": 3, "pdrf_scale": 100_000, "pdrf_exponent": 4}
SSD = {"threshold_mode": 1, "ssd_threshold": 2, "up_sample_threshold": 1, "scale": [1, 1, 1]}


def tracing(bench: Bench) -> Iterator[Row]:
    mask, tracer = bench.volume.label[...], PathTracer()
    tracer.trace(mask)
    # kimimaro takes (x, y, z) in Fortran's order, which is the same memory.
    theirs = partial(kimimaro.skeletonize, mask.T, TEASAR, dust_threshold=20, progress=False)
    ours, peer = bench.race(partial(tracer.trace, mask), theirs)
    a, b = ours.output.points, np.vstack([s.vertices[:, ::-1] for s in peer.output.values()])
    near = min((KDTree(one).query(other)[0] <= 3).mean() for one, other in ((a, b), (b, a)))
    note = f"{near:.1%} of each one's nodes within 3 voxels of the other's"
    yield Row("Tracing a mask", ours.seconds, peer.seconds, note, near > 0.9)


def distances(bench: Bench) -> Iterator[Row]:
    """Of a traced tree and the gold one. Ours also counts branch points, tips and breaks."""
    volume = bench.volume
    with TemporaryDirectory() as folder:
        files = Path(folder, "gold.swc"), Path(folder, "traced.swc")
        write_swc(files[0], volume.tracing)
        write_swc(files[1], PathTracer().trace(volume.image[...], volume.image.spacing))
        trees, theirs = [read_tracing(file) for file in files], [SwcTree(), SwcTree()]
        for tree, file in zip(theirs, files, strict=True):
            tree.load(str(file))
    score_trees(*trees)
    ours, peer = bench.race(
        lambda: score_trees(*trees).dsa, lambda: ssd_metric(*theirs, SSD)[0]["ssd_score"]
    )
    # PyNeval measures to the nearest resampled node, and Vaa3D to the nearest segment.
    note = f"DSA {ours.output:.2f}, its SSD {peer.output:.2f}"
    agrees = abs(ours.output / peer.output - 1) < 0.1
    yield Row("Tree distances", ours.seconds, peer.seconds, note, agrees)
