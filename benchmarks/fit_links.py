"""Fit the network that gives the arbor tracer the odds of its links, on simulated scenes alone.

python -m benchmarks.fit_links --out neurolight/morphology/tracing/odds.safetensors

It takes about an hour on two cores, and needs torch 2.9 for Muon. New weights move the trees, so
raise the tracer's version.
"""

import argparse
import logging
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save_file
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree
from torch import Tensor

from benchmarks.link_scenes import editions
from neurolight.arrays import Float32Array, Floats, Indices, Mask
from neurolight.morphology import ArborTracer, Tree
from neurolight.morphology.arbors import find_links
from neurolight.morphology.samples import Samples
from neurolight.morphology.tracing.links import Links, unit
from neurolight.morphology.tracing.odds import PARTS, ROUNDS, features, forward
from neurolight.morphology.tracing.segmentation import Segmentation
from neurolight.runs.heap import reused_memory

HIDDEN, BATCH, RATE = 48, 10, 0.005
MOST_LINKS = 4000
"""A volume with more is noise, and would swamp its batch."""


@dataclass(frozen=True)
class Example:
    """The links of one or several volumes, as `forward` takes them, and their labels."""

    features: Float32Array
    pairs: Indices
    opposites: Indices
    labels: Float32Array


class Truth:
    """A true tree, and where the segments of a skeleton run along it."""

    def __init__(self, gold: Tree, links: Links) -> None:
        self.tree, self.segments = Samples.along(gold).tree, links.segments
        self.points = self.tree.points * self.segments.aspect
        steps = (self.points - self.points[self.tree.parents]) * (self.tree.parents >= 0)[:, None]
        self.tangents, self.lengths = unit(steps), np.linalg.norm(steps, axis=1)
        children, parents = self.tree.edges.T
        edges = self.lengths[children] + 1e-6, (children, parents)
        self.graph = csr_array(edges, (len(self.tree), len(self.tree)))

    def apart(self, nodes: Indices) -> Floats:
        """The way along the tree from each of some nodes to every node, up to 100 pixels."""
        return dijkstra(self.graph, directed=False, indices=nodes, limit=100).clip(max=100)

    def depths(self) -> Floats:
        """The way from each node to its root."""
        return dijkstra(self.graph, directed=False, indices=self.tree.roots, min_only=True)

    def followed(self, places: Indices) -> tuple[Indices, Mask, Mask]:
        """The true node along which each place runs, whether it does, and whether another does."""
        chains = self.segments.chains
        here = self.segments.points[chains.nodes]
        way = unit(here[chains.moved(places, 3)] - here[chains.moved(places, -3)])
        gaps, near = KDTree(self.points).query(here[places], range(1, min(16, len(self.tree)) + 1))
        turns = 1 - np.abs(np.vecdot(self.tangents[near], way[:, None]))
        # A bead has no direction.
        costs = gaps + turns * (chains.lengths[chains.owners[places], None] / 2).clip(max=3)
        best, least = near[np.arange(len(near)), costs.argmin(axis=1)], costs.min(axis=1)
        is_other = np.take_along_axis(self.apart(best), near, axis=1) > 25
        is_near = least < self.segments.radii[chains.nodes[places]].clip(max=3) + 2.5
        return best, is_near, (is_other & (costs < least[:, None] + 1)).any(axis=1)

    def real_shares(self) -> Floats:
        """The share of each segment that is the nearest one to the tree, which a double is not."""
        chains = self.segments.chains
        gaps, places = KDTree(self.segments.points[chains.nodes]).query(self.points)
        is_beyond = np.isin(places, [chains.first, chains.last]) & (gaps > 1.6)
        lengths = self.lengths * ((gaps < 3) & ~is_beyond)
        found = np.bincount(chains.owners[places], lengths, len(chains.first))
        return (1.2 * found / chains.lengths.clip(1)).clip(max=1)


def label_links(links: Links, gold: Tree) -> Float32Array:
    """The truth of what `log_odds` estimates, (L, 3), as seen from each link's first port."""
    truth, chains, points = Truth(gold, links), links.segments.chains, links.segments.points
    behind = np.where(links.is_end, links.behind(6), links.places)
    anchors, is_real, _ = truth.followed(behind)
    from_anchors, at, (one, other) = truth.apart(anchors), points[links.nodes], links.pairs.T
    along, backs = from_anchors[one, anchors[other]], points[chains.nodes[behind]] - at
    direct = np.linalg.norm([backs[one], at[one] - at[other], backs[other]], axis=2).sum(axis=0)
    is_harmless = is_real[one] & is_real[other] & (along < 1.25 * direct + 14)

    # The very link leaves both segments forwards, and passes over none that is needed.
    gaps = np.linalg.norm(at[:, None] - truth.points, axis=2)
    fronts = np.where(from_anchors < 12, gaps, np.inf).argmin(axis=1)
    is_exact = is_harmless.copy()
    for own, far in (one, other), (other, one):
        is_exact &= from_anchors[far, fronts[own]] < along + 0.5
    middles, is_neurite, is_shared = truth.followed((chains.first + chains.last) // 2)
    is_shared &= (links.junctions[links.is_end] >= 0).reshape(-1, 2).all(axis=1)
    from_middles, real = truth.apart(middles), truth.real_shares()
    is_passed = from_middles[:, anchors[one]] + from_middles[:, anchors[other]] < along + 0.5
    is_passed &= (is_neurite & ~is_shared & (chains.lengths > 3))[:, None]
    is_passed[links.owners[links.pairs.T], np.arange(len(one))] = False
    is_exact &= ~is_passed.any(axis=0)
    is_exact &= (~is_shared & (real > 0.25))[links.owners[links.pairs]].all(axis=1)
    from_forks = truth.apart(np.flatnonzero(truth.tree.degrees > 2))
    is_exact &= links.is_end[other] | (from_forks[:, anchors[other]] < 7).any(axis=0)

    depths = truth.depths()[anchors]
    labels = np.column_stack([is_exact, is_harmless, depths[one] > depths[other]]).astype(
        np.float32
    )
    labels[: len(real), :2] = np.column_stack([real * ~is_shared, real])
    return labels


def examples_of(seed: int) -> list[Example]:
    logging.disable(logging.WARNING)
    torch.set_num_threads(1)
    examples = []
    for volume, spacing, threshold, gold in editions(seed):
        image = Segmentation.of(volume, spacing, threshold, ArborTracer.dip)
        if (links := find_links(image)) is not None and len(links.pairs) <= MOST_LINKS:
            labels = label_links(links, replace(gold, points=image.binning.to_binned(gold.points)))
            examples.append(Example(features(links, image), links.pairs, links.opposites, labels))
    return examples


def merged(examples: list[Example]) -> Example:
    starts = np.cumsum([0, *(len(example.opposites) for example in examples)])
    return Example(
        np.hstack([example.features for example in examples]),
        np.vstack([example.pairs + at for example, at in zip(examples, starts, strict=False)]),
        np.hstack([example.opposites + at for example, at in zip(examples, starts, strict=False)]),
        np.vstack([example.labels for example in examples]),
    )


def loss_of(weights: dict[str, Tensor], example: Example) -> Tensor:
    ports = torch.from_numpy(example.pairs.T.copy())

    def highest(states: Tensor) -> Tensor:
        pooled = states.new_zeros(len(example.opposites), HIDDEN)
        index = ports.reshape(-1, 1).expand(-1, HIDDEN)
        return pooled.scatter_reduce(0, index, states.reshape(-1, HIDDEN), "amax")

    inputs = torch.from_numpy(example.features), ports, torch.from_numpy(example.opposites)
    odds, labels = forward(weights, *inputs, highest), torch.from_numpy(example.labels)
    labels = torch.stack([labels, torch.column_stack([labels[:, :2], 1 - labels[:, 2]])])
    counts = torch.ones_like(labels)
    counts[..., 2] = 0.5 * labels[..., 0]
    return torch.nn.functional.binary_cross_entropy_with_logits(odds, labels, counts)


def first_weights(inputs: int) -> dict[str, Tensor]:
    torch.manual_seed(0)
    weights = {"in": torch.randn(inputs, HIDDEN) / inputs**0.5, "in.bias": torch.zeros(HIDDEN)}
    for turn in range(ROUNDS):
        for part in PARTS:
            weights[f"round{turn}.{part}"] = torch.randn(HIDDEN, HIDDEN) / (4 * HIDDEN) ** 0.5
        weights[f"round{turn}.out"] /= 4
        weights[f"round{turn}.bias"] = torch.zeros(HIDDEN)
    weights |= {"out": torch.zeros(HIDDEN, 3), "out.far": torch.zeros(HIDDEN, 3)}
    return weights | {"out.bias": torch.tensor([-2.0, -1.0, 0.0])}


def fit(
    weights: dict[str, Tensor], train: list[Example], val: list[Example], epochs: int
) -> dict[str, Tensor]:
    hidden = [w.requires_grad_() for w in weights.values() if w.shape[1:] == (HIDDEN,)]
    others = [w.requires_grad_() for w in weights.values() if w.shape[1:] != (HIDDEN,)]
    optimisers = torch.optim.Muon(hidden, RATE, 0.03), torch.optim.AdamW(others, 3e-3)
    batches, rng = len(train) // BATCH, np.random.default_rng(0)
    schedules = [torch.optim.lr_scheduler.LinearLR(o, 1, 0, epochs * batches) for o in optimisers]
    for epoch in range(epochs):
        losses = []
        for batch in np.array_split(rng.permutation(len(train)), batches):
            loss = loss_of(weights, merged([train[number] for number in batch]))
            loss.backward()
            for optimiser, schedule in zip(optimisers, schedules, strict=True):
                optimiser.step()
                optimiser.zero_grad()
                schedule.step()
            losses.append(loss.item())
        with torch.no_grad():
            held_out = np.mean([loss_of(weights, example) for example in val])
        print(f"epoch {epoch + 1}: train {np.mean(losses):.4f}, val {held_out:.4f}", flush=True)
    return {name: values.detach() for name, values in weights.items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 600], help="of the scenes")
    parser.add_argument("--start", type=Path, help="weights to fine-tune")
    parser.add_argument("--epochs", type=int, default=28)
    args = parser.parse_args()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        scenes = list(pool.map(examples_of, range(*args.seeds)))
    held_out = len(scenes) // 20 + 1
    val, train = list(chain(*scenes[:held_out])), list(chain(*scenes[held_out:]))
    print(f"{len(train):,} volumes with {sum(len(example.pairs) for example in train):,} links")
    weights = load_file(args.start) if args.start else first_weights(train[0].features.shape[2])
    with reused_memory():
        save_file(fit(weights, train, val, args.epochs), args.out)


if __name__ == "__main__":
    main()
