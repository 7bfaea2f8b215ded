"""The Hessian filter, with its background removal and soma filling, against Frangi's alone."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from skimage.filters import frangi

from benchmarks.speed.timing import Bench, Row, timed
from neurolight.filters import HessianFilter

SCALE = 2


def against_frangi(bench: Bench) -> Iterator[Row]:
    """The peer needs many seconds, so it has one turn, under the tracing of its memory."""
    voxels, hessian = bench.volume.image[...], HessianFilter(scale=SCALE)
    hessian.enhance(voxels[:16, :64, :64])
    theirs = partial(frangi, voxels.astype(np.float32), [SCALE], alpha=hessian.alpha)
    peer, peer_bytes = _with_peak(lambda: timed(partial(theirs, black_ridges=False)))
    (ours,) = bench.race(partial(hessian.enhance, voxels))
    _, our_bytes = _with_peak(partial(hessian.enhance, voxels))
    correlation = np.corrcoef(ours.output.ravel(), peer.output.ravel())[0, 1]
    note = f"{our_bytes / peer_bytes:.2f} of its memory; responses correlate by {correlation:.2f}"
    yield Row("Hessian filter", ours.seconds, peer.seconds, note, correlation > 0.7)


def _with_peak(work: Callable[[], object]) -> tuple[object, int]:
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
