"""Tracing in which neurites that cross stay separate trees."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.spatial import KDTree

from neurolight.arrays import Points, Spacing
from neurolight.filters.cavities import fill_cavities
from neurolight.filters.foreground import made_round, without_dust
from neurolight.filters.signal import Signal
from neurolight.filters.stacks import as_stack
from neurolight.morphology.graph import label_pieces, rooted
from neurolight.morphology.paths import PathTracer
from neurolight.morphology.tracing.gaps import adopt_orphans, find_gaps
from neurolight.morphology.tracing.loops import cut_loops, find_closures
from neurolight.morphology.tracing.neurites import Neurites
from neurolight.morphology.tracing.neurons import (
    brightest_neuron,
    part_at_contacts,
    part_at_crossings,
    part_at_necks,
)
from neurolight.morphology.tracing.rooting import root_at_somata
from neurolight.morphology.tracing.twigs import prune_twigs
from neurolight.morphology.tree import SOMA, Tree
from neurolight.volumes.blocks import AnyVolume

_PLAINLY_WEAK = 0.7
"""Weaker twigs are dropped at once. Others may yet prove to be part of a loop or a crossing."""


@dataclass(frozen=True, kw_only=True)
class ArborTracer(PathTracer):
    """Find centrelines as `PathTracer` does, and give each neuron a tree of its own.

    Neurites are carried through crossings by their direction, thickness and brightness. A gap is
    bridged where a neurite plainly goes on, and spines and haloes are not taken for branches.

    Args:
        min_branch: How much of a branch must lie clear of the longer ones. Twigs that pass are
            then weighed by their brightness, so the default is lower than `PathTracer`'s.
        brightest_only: Keep only the neuron whose summed brightness is greatest.
    """

    version: ClassVar[int] = 1

    min_branch: float = 1.0
    brightest_only: bool = False

    def trace(
        self,
        volume: AnyVolume,
        spacing: Spacing | None = None,
        *,
        threshold: float | None = None,
        seeds: Points | None = None,
    ) -> Tree:
        stack, aspect = as_stack(volume, spacing)
        signal = Signal.find(stack, aspect, threshold, self.dip, with_fibres=True)
        foreground = without_dust(signal.foreground, signal.tip_at(signal.foreground.voxels))
        if not len(foreground):
            return Tree.empty()
        foreground = made_round(fill_cavities(foreground))
        tree, contrast = self._centrelines(foreground, signal.tip_at(foreground.voxels))
        tip = signal.tip_at(tree.points)
        max_gap, min_length, trust = self._limits(tree, contrast, aspect, tip)
        neurites = Neurites.of(tree, contrast, trust, aspect, stack.shape)

        neurites = prune_twigs(neurites, foreground.aspect, _PLAINLY_WEAK)
        closures = find_closures(neurites, foreground)
        neurites = neurites.joined(closures)
        bridges = find_gaps(neurites, stack, signal.faint_at(neurites.voxels), max_gap)
        neurites = neurites.joined(bridges)

        soma_only = self.brightest_only
        neurites = part_at_crossings(neurites, min_length, soma_only=soma_only)
        tip = signal.tip_at(neurites.voxels)
        neurites = part_at_necks(neurites, tip, min_length, soma_only=soma_only)
        neurites = cut_loops(neurites, np.vstack([closures, bridges]))
        neurites = neurites.select(neurites.degrees > 0)
        if not neurites.piece_lengths.any():
            return Tree.empty()

        faint = signal.faint_at(neurites.voxels)
        neurites = adopt_orphans(neurites, stack, faint, max_gap, min_length)
        neurites = prune_twigs(neurites, foreground.aspect)
        if self.brightest_only:
            neurites = brightest_neuron(neurites)
        else:
            neurites = part_at_contacts(neurites, min_length)
        tree = root_at_somata(neurites.as_tree()[0], aspect)
        if seeds is None:
            return tree
        roots = KDTree(tree.points).query(np.nan_to_num(seeds))[1]
        types = np.isin(np.arange(len(tree)), roots) * SOMA
        pieces = label_pieces(len(tree), tree.edges)
        others = tree.roots[~np.isin(pieces[tree.roots], pieces[roots])]
        return rooted(replace(tree, types=types), tree.edges, np.append(roots, others))
