"""The callback that takes a method's predictions, and calibrates, traces and scores them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import Any, ClassVar, Literal, Protocol, TypeAlias, TypeVar

import torch
from lightning import Callback, Trainer
from lightning.pytorch.trainer.states import TrainerFn

from neurolight.arrays import Volume
from neurolight.data import CubeDataModule, Preprocessing, StoredVolume
from neurolight.errors import require_at_least
from neurolight.io import Image, LazyImage
from neurolight.memory import memory_bytes
from neurolight.methods.evaluation.cases import Case, ImageTracer, Output
from neurolight.methods.evaluation.pool import map_over_cores
from neurolight.methods.evaluation.thresholds import VoxelCurve, search_threshold
from neurolight.metrics import Prediction
from neurolight.metrics.custom import AddedMetrics, AnyMetric
from neurolight.metrics.volumes import pool_volumes
from neurolight.morphology import ArborTracer, Tracer, Tree
from neurolight.progress import silenced

T = TypeVar("T")

Search: TypeAlias = Literal["quick", "thorough"] | None
Keep: TypeAlias = Callable[[list[tuple[StoredVolume, Prediction]]], None]
"""Is handed the scored volumes, a few at a time."""

_SHARE_OF_MEMORY = 1 / 8
"""A rank holds predictions up to this. A search predicts the others again for each threshold."""


@dataclass(frozen=True)
class Evaluation:
    """How a prediction becomes a tree, and how near to gold that tree must lie.

    Attributes:
        tolerance: In voxels, for the matched, skeleton, branch-point and tip scores.
        metrics: Further scores: a `CustomMetric` of your own, or one of torchmetrics or MONAI.
    """

    tracer: Tracer = ArborTracer()
    tolerance: float = 6.0
    metrics: list[AnyMetric] = field(default_factory=list, hash=False)

    def __post_init__(self) -> None:
        require_at_least(0, "evaluation", tolerance=self.tolerance)


class Evaluated(Protocol):
    """What an evaluator reads and sets of a `Method`, which explains each member."""

    threshold: float
    preprocessing: Preprocessing
    volume_scores: dict[int, dict[str, float]]
    mean_scores: dict[str, float]

    @property
    def chooses_threshold(self) -> bool: ...

    def predict_stored(self, volume: StoredVolume) -> Output: ...

    def own_trace(self, volume: StoredVolume, probability: Volume, at: float) -> Tree | None: ...


class Evaluator(Callback):
    """Scores each validation and test. Those during training are at the threshold that suits them.

    Attributes:
        added: The scores that `evaluation.metrics` adds.
    """

    version: ClassVar[int] = 2

    def __init__(self, settings: Evaluation = Evaluation()) -> None:
        self.settings, self.added = settings, AddedMetrics(settings.metrics)
        self._gold: dict[str, Tree] = {}
        self._asked: tuple[Search, Keep | None] = None, None
        self._epoch: _Epoch | None = None

    def score(
        self,
        trainer: Trainer,
        method: Any,
        volumes: Sequence[StoredVolume],
        *,
        calibrate: bool = False,
        keep: Keep | None = None,
    ) -> None:
        """Run Lightning's test loop on any volumes, which sets the method's scores.

        Args:
            calibrate: First choose the threshold on them, if the method leaves it open to labels.
        """
        self._asked = "thorough" if calibrate else None, keep
        try:
            trainer.test(method, CubeDataModule.whole(volumes, trainer), verbose=False)
        finally:
            self._asked = None, None

    def tracer_for(self, image: Image | LazyImage, preprocessing: Preprocessing) -> ImageTracer:
        """The way to trace this image, or a prediction of it."""
        return ImageTracer(self.settings.tracer, image.spacing, preprocessing.resampling(image))

    def gold_tree(self, volume: StoredVolume) -> Tree:
        """The volume's tracing. A label that is a mask is traced as a prediction would be."""
        if volume.tracing is not None:
            return volume.tracing
        if (key := volume.digest(with_label=True)) not in self._gold:
            label, spacing = volume.label[...], volume.image.spacing
            self._gold[key] = self.settings.tracer.trace(label, spacing, threshold=0.5)
        return self._gold[key]

    def on_validation_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        in_fit = trainer.state.fn == TrainerFn.FITTING and not trainer.sanity_checking
        self._epoch = _Epoch(self, trainer, pl_module, "quick" if in_fit else None, None)

    def on_test_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._epoch = _Epoch(self, trainer, pl_module, *self._asked)

    def on_test_batch_end(
        self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, *_: Any, **__: Any
    ) -> None:
        if self._epoch and isinstance(batch, StoredVolume):
            # A user's own step may return anything.
            self._epoch.add(batch, outputs if isinstance(outputs, Output) else None)

    def on_test_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        epoch, self._epoch = self._epoch, None
        assert epoch is not None
        pl_module.volume_scores, pl_module.mean_scores = epoch.finish()
        split = "test" if trainer.testing else "val"
        pl_module.log_dict({f"{split}/{key}": x for key, x in pl_module.mean_scores.items()})
        if epoch.search == "quick":
            pl_module.log("val/threshold", pl_module.threshold)

    on_validation_batch_end = on_test_batch_end
    on_validation_epoch_end = on_test_epoch_end


class _Epoch:
    """One pass over this rank's volumes. Every rank must finish it, as they pool their scores."""

    def __init__(
        self,
        evaluator: Evaluator,
        trainer: Trainer,
        method: Evaluated,
        search: Search,
        keep: Keep | None,
    ) -> None:
        self._evaluator, self._trainer, self._method, self._keep = evaluator, trainer, method, keep
        self.search = search if method.chooses_threshold else None
        self._room = _SHARE_OF_MEMORY * memory_bytes() / trainer.num_devices
        self._held: dict[StoredVolume, Case] = {}
        self._dropped: list[StoredVolume] = []
        self._curves: dict[int, tuple[VoxelCurve, bool]] = {}
        self._trees: dict[tuple[int, float], Tree] = {}
        self._scores: dict[int, dict[str, float]] = {}

    def add(self, volume: StoredVolume, output: Output | None) -> None:
        self._held[volume] = case = self._case(volume, output)
        if self.search:
            curve = VoxelCurve.of(case.output.probability, case.label, case.ignore)
            self._curves[volume.number] = curve, case.is_sparse
        if sum(held.output.probability.nbytes for held in self._held.values()) <= self._room:
            return
        if self.search:
            self._dropped.append(self._held.popitem()[0])
        else:
            self._score(self._held)
            self._held = {}

    def finish(self) -> tuple[dict[int, dict[str, float]], dict[str, float]]:
        """Each volume's scores by its number, and their means."""
        if curves := self._of_all_ranks(self._curves):
            self._calibrate(list(curves.values()))
        for cases in self._batches():
            self._score(cases)
        return pool_volumes(self._of_all_ranks(self._scores), self._evaluator.added.scores)

    def _calibrate(self, curves: list[tuple[VoxelCurve, bool]]) -> None:
        """Choose by the mean matched F1, or by the voxel F1 if any label is too sparse."""
        has_trees = not any(is_sparse for _, is_sparse in curves)
        # A low threshold may well flood, which is no news to the user.
        with silenced("neurolight.filters"):
            self._method.threshold = search_threshold(
                reduce(add, (curve for curve, _ in curves)),
                self._matched_f1 if has_trees else None,
                volumes=len(curves),
                thorough=self.search == "thorough",
            )

    def _matched_f1(self, threshold: float) -> float:
        f1 = {}
        for cases in self._batches():
            for volume, (tree, score) in self._map(Case.try_threshold, cases, threshold):
                self._trees[volume.number, threshold], f1[volume.number] = tree, score
        of_all = self._of_all_ranks(f1)
        return sum(of_all.values()) / len(of_all)

    def _score(self, cases: dict[StoredVolume, Case]) -> None:
        threshold, added, scored = self._method.threshold, self._evaluator.added, []
        for volume, (tree, scores) in self._map(Case.score, cases, threshold):
            scored.append((volume, prediction := cases[volume].prediction(threshold, tree)))
            self._scores[volume.number] = scores | added.measure(prediction)
        if self._keep:
            self._keep(scored)

    def _map(
        self, work: Callable[..., T], cases: dict[StoredVolume, Case], threshold: float
    ) -> Iterator[tuple[StoredVolume, T]]:
        jobs = []
        for volume, case in cases.items():
            traced = self._trees.get((volume.number, threshold))
            if traced is None and case.output.tree is None:
                traced = self._method.own_trace(volume, case.output.probability, threshold)
            jobs.append(replace(case, traced=traced))
        return zip(cases, map_over_cores(partial(work, threshold=threshold), jobs), strict=True)

    def _batches(self) -> Iterator[dict[StoredVolume, Case]]:
        yield self._held
        for volume in self._dropped:
            yield {volume: self._case(volume, None)}

    def _case(self, volume: StoredVolume, output: Output | None) -> Case:
        method, evaluator = self._method, self._evaluator
        if output is None:
            with self._trainer.precision_plugin.forward_context():
                output = method.predict_stored(volume)
        return Case(
            output,
            label=volume.label[...],
            ignore=volume.read_ignore(),
            gold=evaluator.gold_tree(volume),
            is_sparse=volume.is_sparse,
            has_forks=volume.label_is_tracing,
            trace=evaluator.tracer_for(volume.lazy_image, method.preprocessing),
            tolerance=evaluator.settings.tolerance,
        )

    def _of_all_ranks(self, by_number: dict[int, T]) -> dict[int, T]:
        """In the manifest's order. A volume that several ranks were dealt counts once."""
        shares = [by_number] * self._trainer.world_size
        if len(shares) > 1:
            torch.distributed.all_gather_object(shares, by_number)
        merged = {number: value for share in shares for number, value in share.items()}
        return {number: merged[number] for number in sorted(merged)}
