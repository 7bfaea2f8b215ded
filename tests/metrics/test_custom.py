import math

import numpy as np
import pytest
from monai.metrics import HausdorffDistanceMetric
from torchmetrics.classification import BinaryAUROC, BinaryConfusionMatrix, BinaryF1Score

from neurolight import InputError
from neurolight.metrics import CustomMetric, Prediction, Score, TreeMetric
from neurolight.metrics.custom import AddedMetrics
from neurolight.metrics.volumes import pool_volumes
from neurolight.morphology import Tree
from neurolight.reports import build_leaderboard
from neurolight.runs import fit, load_config, load_run, read_result
from neurolight.sweeps import Sweep, run_sweep

OWN = """
from neurolight.metrics import CustomMetric, Score

class Excess(CustomMetric):
    scores = (Score("excess", "Excess voxels", lower_is_better=True, bounds=(0, float("inf"))),)

    def measure(self, prediction):
        return {"excess": (prediction.mask & ~prediction.label).sum()}
"""


def line(y):
    return Tree.from_nodes([(y, 0), (y, 20)], [-1, 0])


def scored(metrics, *, threshold=0.15):
    """Six pixels, of which the last is ignored."""
    probability = np.array([[0.4, 0.2, 0.3, 0.1, 0.1, 0.9]], np.float32)
    label, ignore = np.array([[1, 1, 0, 0, 0, 0]], bool), np.arange(6)[None] == 5
    added = AddedMetrics(metrics)
    prediction = Prediction(probability > threshold, line(4), line(0), probability, label, ignore)
    return added.measure(prediction), {score.key: score for score in added.scores}


def test_torchmetrics_get_the_probability_or_our_mask_without_what_is_ignored():
    values, scores = scored([BinaryAUROC(), BinaryF1Score()])
    assert values == pytest.approx({"binary_auroc": 5 / 6, "binary_f1_score": 0.8})
    assert scores["binary_auroc"].bounds == (0, 1)
    assert not scores["binary_auroc"].lower_is_better


def test_monais_distances_count_lower_as_better():
    values, scores = scored([HausdorffDistanceMetric(include_background=True)])
    assert values == {"hausdorff_distance": 1}
    assert scores["hausdorff_distance"].lower_is_better


def test_a_key_that_is_taken_gets_a_number():
    values, scores = scored([TreeMetric(tolerance=2), TreeMetric(tolerance=5)])
    assert (values["skeleton_f1_2"], values["skeleton_f1_3"]) == (0, 1)
    assert scores["esa_2"].lower_is_better


def over_volumes(metric, *pairs):
    """The mean and each value, for masks and labels that are given as the ends of a row's bar."""
    added, row = AddedMetrics([metric]), np.indices((3, 4))[1]
    measured = {}
    for number, (found, true) in enumerate(pairs):
        mask = row < found
        prediction = Prediction(mask, line(0), line(0), mask.astype(np.float32), row < true)
        measured[number] = added.measure(prediction)
    (key,), (volumes, means) = added.names, pool_volumes(measured, added.scores)
    return means.get(key), [scores.get(key) for scores in volumes.values()]


@pytest.mark.filterwarnings("ignore:the (prediction|ground truth) of class")
def test_an_empty_prediction_is_as_far_off_as_can_be_and_an_empty_label_counts_for_nobody():
    hausdorff = HausdorffDistanceMetric(include_background=True)
    assert over_volumes(hausdorff, (2, 1), (0, 1), (2, 0), (0, 0)) == (3, [1, 5, None, None])


@pytest.mark.parametrize("failure", [math.nan, math.inf, -math.inf])
@pytest.mark.parametrize(
    ("lower_is_better", "bounds", "expected"),
    [
        (False, (0, 1), (0.25, [0.5, 0])),
        (True, (0, 1), (0.75, [0.5, 1])),
        (True, (0, math.inf), (None, [None, None])),
    ],
)
def test_a_failure_gets_the_worst_value_or_withholds_the_score(
    failure, lower_is_better, bounds, expected
):
    class Fragile(CustomMetric):
        scores = (Score("a", "A", lower_is_better, bounds),)

        def measure(self, prediction):
            return {"a": 0.5 if prediction.mask.any() else failure}

    assert over_volumes(Fragile(), (2, 1), (0, 1)) == expected


def test_a_metric_without_a_single_number_or_a_promised_key_is_refused():
    class Forgetful(CustomMetric):
        scores = (Score("a", "A"),)

        def measure(self, prediction):
            return {"b": 1}

    with pytest.raises(InputError, match="BinaryConfusionMatrix gives no single number"):
        AddedMetrics([BinaryConfusionMatrix()]).check(3)
    with pytest.raises(InputError, match="gives no value for 'a'"):
        scored([Forgetful()])


def test_a_librarys_metric_is_stored_and_opens_without_trust(tiny, tmp_path):
    metrics = ["torchmetrics.classification.BinaryF1Score", "monai.metrics.DiceMetric"]
    plain = fit(load_config("otsu", tiny), tmp_path / "plain")
    result = fit(load_config("otsu", tiny | {"evaluation.metrics": metrics}), tmp_path / "run")
    for key in "binary_f1_score", "dice":
        assert result.test[key] == pytest.approx(result.test["voxel_f1"], abs=1e-5)
    assert (result.recipe, result.protocol) == (plain.recipe, plain.protocol)
    assert load_run(tmp_path / "run").test().test == result.test


@pytest.mark.slow
def test_a_users_score_leads_a_sweep_and_a_board_in_its_own_direction(tiny, tmp_path, monkeypatch):
    (tmp_path / "own_scores.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    variants = {name: {"experiment": name} for name in ("otsu", "hessian")}
    sweep = Sweep(name="s", variants=variants, objective="excess")
    settings = tiny | {"evaluation.metrics": ["own_scores.Excess"]}
    otsu, hessian = run_sweep(sweep, tmp_path / "out", settings)
    assert read_result(otsu.folder).own_scores[0].bounds == (0, math.inf)
    assert '"directions":[1]' in (tmp_path / "out/study.log").read_text(), "1 is to minimise"
    rows = build_leaderboard([tmp_path / "out"], metric="excess").rankings[0].rows
    means = [row.scores["test"]["excess"].mean for row in rows]
    assert means == pytest.approx(sorted(o.result.test["excess"] for o in (otsu, hessian)))
    with pytest.raises(InputError, match="did you mean 'excess'"):
        run_sweep(sweep.model_copy(update={"objective": "exces"}), tmp_path / "other", settings)
