"""From image files to probabilities and tracings, going on after a kill.

Only `Predictor.write` needs torch, so a wrong name is refused at once.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from neurolight import io
from neurolight.atomic import refuse_existing, write_text
from neurolight.digests import digest
from neurolight.errors import naming
from neurolight.filters.exclusion import with_level
from neurolight.io.formats import STREAMED, suffix_of
from neurolight.io.images.limits import check_fits
from neurolight.io.images.writing import write_result
from neurolight.morphology.tracer import seeded
from neurolight.runs.jobs import Job, do_each
from neurolight.runs.neurons import FIGURE_BYTES, Field, NeuronWriter
from neurolight.shipped import run_path
from neurolight.volumes.blocks import AnyVolume, shape_of

if TYPE_CHECKING:
    from neurolight.runs.run import Run

log = logging.getLogger(__name__)


_TILE_BYTES = {"streamed": 160, "whole": 400}
"""For each voxel of a tile on a CPU, as `generalist` takes. A whole image's heap is not trimmed."""

_WHOLE_BYTES = 24
"""For each voxel, where the image itself is filtered or traced."""


@dataclass(frozen=True)
class Predictor:
    """Carries out jobs. One that was killed while tracing keeps its streamed probability.

    Attributes:
        run: The run's folder, or "generalist".
        identify: What must be the same in a file or folder for work on it to be resumed.
        settings: Whatever else changes the probability.
    """

    run: Path
    identify: Callable[[Path], list[object]]
    settings: Sequence[object]
    neurons: NeuronWriter

    def refuse_existing(self, jobs: Sequence[Job]) -> None:
        """Raise if a job would replace a file. Call it before the run is loaded."""
        for job in jobs:
            if job.probability and not self._awaits_tree(job):
                refuse_existing(job.probability, overwrite=self.neurons.overwrite)
            self.neurons.refuse_existing(job)

    def write(
        self,
        trained: Run,
        jobs: Sequence[Job],
        open_image: Callable[[Path], AbstractContextManager[io.LazyImage]],
        brighten: Callable[[io.LazyImage, Path], io.LazyImage],
        finish: Callable[[list[Path]], None],
    ) -> None:
        """Of several jobs, one that fails is named, and the rest go on.

        Args:
            brighten: Gives the image that it is given, or else its inverse.
            finish: Is given the tracings that all ranks have written, on the first of them.
        """
        from neurolight.inference.prediction import launched_ranks

        if any(job.seeds for job in jobs):
            for trace in trained.model.trace, trained.model.evaluator.settings.tracer.trace:
                seeded(trace, np.empty((0, 3)))  # refuses before the network runs

        def work(job: Job) -> None:
            with open_image(job.image) as opened, naming(job.image):
                _check_fits(trained, job, opened)
                source = self._source(job)

                def brightened(image: io.LazyImage) -> io.LazyImage:
                    bright = brighten(image, job.image)
                    source.extend(["inverted"] * (bright is not image))
                    return bright

                field = self.neurons.prepare(job, opened, brightened, streams=is_shared)
                self._write(trained, job, field, source, traces=not (is_shared and ranks.rank))

        def gather() -> None:
            own = self.neurons.written
            finish(own if is_shared else sorted(chain(*ranks.gather(own))))

        with launched_ranks() as ranks:
            # Ranks share the tiles of one streamed image, or else the images.
            is_shared = _streams(trained, jobs[0])
            share = slice(None) if is_shared else np.s_[ranks.rank :: ranks.count]
            do_each(jobs, work, share=share, finish=gather)

    def _write(self, trained: Run, job: Job, field: Field, source: object, *, traces: bool) -> None:
        out, image, overwrite = job.probability, field.image, self.neurons.overwrite
        probability: AnyVolume
        with ExitStack() as files:
            if out and _streams(trained, job):
                if not self._awaits_tree(job):
                    trained.predict_into(out, image, source=source, overwrite=overwrite)
                if job.tree and traces:
                    write_text(_mark_of(out), self._key(job), overwrite=True)
                probability = files.enter_context(io.open_image(out)).voxels
            else:
                probability = trained.predict(image.read())
                if out:
                    write_result(out, probability, image, overwrite=overwrite)
            if out and traces:
                log.info("Wrote %s. Foreground is above %g.", out, trained.model.threshold)
            if job.tree and traces:

                def remedy() -> str:
                    if out:
                        _mark_of(out).unlink(missing_ok=True)
                    return (
                        f"its probability runs from {probability.min():.3g} to "
                        f"{probability.max():.3g}, so try another --model.threshold"
                    )

                if field.excluded is not None:
                    probability = with_level(probability, field.excluded, 0)
                    probability = probability if _streams(trained, job) else probability[...]
                trace = partial(trained.trace, image, probability, seeds=field.seeds)
                self.neurons.write(job, field, trace, remedy)
                if out:
                    _mark_of(out).unlink(missing_ok=True)

    def _source(self, job: Job) -> list[object]:
        return [*self.identify(job.image), *(self.identify(job.exclude) if job.exclude else ())]

    def _key(self, job: Job) -> str:
        checkpoints = run_path(self.run) / "checkpoints"
        return digest(self._source(job), self.identify(checkpoints), *self.settings)

    def _awaits_tree(self, job: Job) -> bool:
        if not (job.tree and job.probability and job.probability.exists()):
            return False
        mark = _mark_of(job.probability)
        return mark.is_file() and mark.read_text() == self._key(job)


def _check_fits(trained: Run, job: Job, image: io.LazyImage) -> None:
    import torch

    from neurolight.methods import NetworkMethod

    shape, size, model = image.voxels.shape, image.voxels.size, trained.model
    streams, needed, remedy = _streams(trained, job), 0, "crop it"
    if job.figure:
        needed += FIGURE_BYTES * math.prod(shape[-2:])
    if not streams:
        # Each channel may have an inverted copy.
        needed += size * (2 * image.voxels.dtype.itemsize * len(image.channels) + 4)
    if isinstance(model, NetworkMethod) and trained.streams:
        remedy = "lower --model.tiler.tile" + ", or stream into --out as .h5 or .zarr" * (
            not streams
        )
        if not torch.cuda.is_available():
            resampling = model.preprocessing.resampling(image)
            tile = model.tiles(resampling.target if resampling else shape)[0]
            needed += (
                math.prod(shape_of(tile.region)) * _TILE_BYTES["streamed" if streams else "whole"]
            )
    else:
        needed += size * _WHOLE_BYTES
    check_fits(job.image, shape, needed / size, remedy=remedy)


def _mark_of(probability: Path) -> Path:
    """The file which says that a probability is done, and its tree is still to come."""
    return probability.with_name(f".{probability.name}.untraced")


def _streams(trained: Run, job: Job) -> bool:
    return bool(trained.streams and job.probability and suffix_of(job.probability, STREAMED))
