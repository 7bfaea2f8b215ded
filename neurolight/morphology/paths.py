"""Tracing by shortest paths: the method of APP2 (Xiao and Peng 2013), taken further."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from neurolight.arrays import Floats, Spacing
from neurolight.filters.cavities import fill_cavities
from neurolight.filters.foreground import (
    Foreground,
    highest_in_each,
    made_round,
    without_dust,
)
from neurolight.filters.signal import Signal
from neurolight.filters.stacks import as_stack
from neurolight.morphology.graph import edge_lengths, label_pieces, rooted, rooted_with_order
from neurolight.morphology.tracer import Tracer, require_settings
from neurolight.morphology.tracing.bridging import find_bridges
from neurolight.morphology.tracing.centring import centre, measure_radii
from neurolight.morphology.tracing.marching import grey_weighted_distance, on_ridge, shortest_paths
from neurolight.morphology.tracing.pruning import leading_to, not_specks, uncovered_branches
from neurolight.morphology.tracing.rooting import root_at_somata
from neurolight.morphology.tree import Tree
from neurolight.volumes.blocks import AnyVolume


@dataclass(frozen=True, kw_only=True)
class PathTracer(Tracer):
    """Follow the ridges of the grey-weighted distance, prune, centre, and bridge the gaps.

    Lengths are in voxels along x. A diameter is the median one of the longest piece.

    Args:
        dip: Branches end above the threshold, but on the way they may sink to this share of its
            height over the background. At 1, nothing below the threshold is traced.
        min_branch: How much of a branch must lie clear of the longer ones.
        max_gap: The longest dark gap that is bridged straight ahead; 0 bridges none.
            By default 12 plus two diameters.
        min_length: A shorter tree is a speck, unless it is the longest or lies within three
            gaps of a long one. By default six diameters, and at least 15.
    """

    version: ClassVar[int] = 2

    dip: float = 0.2
    min_branch: float = 3.0
    max_gap: float | None = None
    min_length: float | None = None

    def __post_init__(self) -> None:
        require_settings(self)

    def trace(
        self, volume: AnyVolume, spacing: Spacing | None = None, *, threshold: float | None = None
    ) -> Tree:
        stack, aspect = as_stack(volume, spacing)
        signal = Signal.find(stack, aspect, threshold, self.dip)
        foreground = without_dust(signal.foreground, signal.tip)
        if not len(foreground):
            return Tree.empty()
        foreground = made_round(fill_cavities(foreground))
        tree, contrast = self._centrelines(foreground, signal.tip)
        max_gap, min_length, trust = self._limits(tree, contrast, aspect, signal.tip)

        bridges = find_bridges(tree, trust, stack, aspect, signal.faint, max_gap)
        edges = np.vstack([tree.edges, bridges])
        pieces = label_pieces(len(tree), edges)
        lengths = np.bincount(pieces, edge_lengths(tree, aspect) * trust).astype(np.float64)
        kept = not_specks(tree.points * aspect, pieces, lengths, min_length, near=3 * max_gap)
        return root_at_somata(rooted(tree, edges, highest_in_each(pieces, trust)[kept]), aspect)

    def _limits(
        self, tree: Tree, contrast: Floats, aspect: Floats, tip: float | Floats
    ) -> tuple[float, float, Floats]:
        """`max_gap`, `min_length` and the trust in each node, which follow the longest piece."""
        steps, pieces = edge_lengths(tree, aspect), label_pieces(len(tree), tree.edges)
        longest = pieces == np.bincount(pieces, steps).argmax()
        diameter = 2 * float(np.median(tree.radii[longest]))
        max_gap = 12 + 2 * diameter if self.max_gap is None else self.max_gap
        min_length = max(15, 6 * diameter) if self.min_length is None else self.min_length
        return max_gap, min_length, _trust(contrast, tip, float(np.median(contrast[longest])))

    def _centrelines(self, foreground: Foreground, tip: float | Floats) -> tuple[Tree, Floats]:
        """One tree for each component, and the contrast at its nodes."""
        depths = grey_weighted_distance(foreground)
        relative_depths = depths / depths.max()
        roots = highest_in_each(foreground.components, depths)
        # APP2's exponential cost is nearly flat across neurites that are much thinner than the
        # soma. A power of the depth pulls as hard towards the axis at every calibre.
        voxels, parents = shortest_paths(foreground, roots, relative_depths**-2)

        ends = on_ridge(foreground, depths) & (foreground.contrast > tip)
        ends[roots] = True
        useful = leading_to(parents, ends[voxels])
        tree = Tree.from_nodes(foreground.voxels[voxels], parents).select(useful)
        voxels = voxels[useful]
        tree = replace(tree, radii=measure_radii(foreground, voxels))
        edges = uncovered_branches(tree, foreground.aspect, self.min_branch)
        tree, kept = rooted_with_order(tree, edges, tree.roots)
        return centre(tree, foreground, relative_depths), foreground.contrast[voxels[kept]]


def _trust(contrast: Floats, tip: float | Floats, typical: float) -> Floats:
    """From 0 at the level `tip` to 1 at twice that, or already at a `typical` neurite's contrast.

    Noise that crosses a threshold does so barely, and a neurite does so by a wide margin.
    """
    margin, excess = np.minimum(typical - tip, tip), contrast - tip
    return np.divide(excess, margin, out=np.sign(excess), where=margin > 0).clip(0, 1)
