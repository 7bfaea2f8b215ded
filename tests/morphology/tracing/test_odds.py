"""The network's weights come from benchmarks/fit_links.py, which must stay in step with it."""

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from scipy.special import log_expit

from benchmarks.fit_links import Example, label_links, loss_of
from neurolight.morphology import Tree, rasterise
from neurolight.morphology.arbors import find_links
from neurolight.morphology.tracing.odds import WEIGHTS, features, log_odds
from neurolight.morphology.tracing.segmentation import Segmentation


@pytest.fixture(scope="module")
def crossing():
    gold = Tree.from_nodes([(40, 0), (40, 80), (0, 30), (80, 50)], [-1, 0, -1, 2], 1.5)
    image = Segmentation.of(rasterise(gold, (81, 81)), None, None, 0.2)
    return image, find_links(image), gold


def test_the_true_links_of_a_crossing_are_the_two_that_run_straight_through(crossing):
    _, links, gold = crossing
    ones, others = links.headings[links.pairs.T, 1]
    is_straight = links.at_one_junction & (np.vecdot(ones, others) < -0.9)
    assert is_straight.sum() == 2
    labels = label_links(links, gold)[:, :2]
    assert (labels[:4] > 0.9).all()
    assert (labels[4:] == is_straight[4:, None]).all()


def test_the_tracer_computes_the_odds_that_were_fitted(crossing):
    image, links, gold = crossing
    labels, odds = label_links(links, gold), log_odds(links, image)
    example = Example(features(links, image), links.pairs, links.opposites, labels)
    with torch.no_grad():
        fitted = loss_of(load_file(WEIGHTS), example).item()
    losses = -(labels * log_expit(odds) + (1 - labels) * log_expit(-odds))
    losses[:, 2] *= labels[:, 0] / 2
    # Fitting judges a link from each port, and the tracer takes the mean of the two.
    assert losses.mean() == pytest.approx(fitted, rel=0.02)
