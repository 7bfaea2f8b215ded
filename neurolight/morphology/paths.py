"""Tracing by shortest paths: the method of APP2 (Xiao and Peng 2013), taken further."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from neurolight.arrays import Spacing, Volume
from neurolight.morphology.tracer import Tracer
from neurolight.morphology.tracing.bridging import find_bridges
from neurolight.morphology.tracing.centring import centre
from neurolight.morphology.tracing.depth import grey_weighted_distance, made_round, on_ridge
from neurolight.morphology.tracing.foreground import Floats, Foreground, as_stack, highest_in_each
from neurolight.morphology.tracing.graph import edge_lengths, label_pieces, rooted
from neurolight.morphology.tracing.holes import fill_pinholes
from neurolight.morphology.tracing.marching import shortest_paths
from neurolight.morphology.tracing.pruning import leading_to, uncovered_branches
from neurolight.morphology.tracing.rooting import root_at_somata
from neurolight.morphology.tracing.threshold import Signal
from neurolight.morphology.tree import Tree

_DUST_VOXELS = 4


@dataclass(frozen=True, kw_only=True)
class PathTracer(Tracer):
    """Follow the ridges of the grey-weighted distance, prune, centre, and bridge the gaps.

    Lengths are in voxels along x. A diameter is the median one of the longest piece.

    Args:
        min_branch: How much of a branch must lie clear of the longer ones.
        max_gap: The longest dark gap that is bridged straight ahead; 0 bridges none.
            By default 8 plus two diameters.
        min_length: A shorter tree is a speck, unless it is the longest.
            By default six diameters, and at least 15.
    """

    version: ClassVar[int] = 1

    min_branch: float = 3.0
    max_gap: float | None = None
    min_length: float | None = None

    def trace(
        self, volume: Volume, spacing: Spacing | None = None, *, threshold: float | None = None
    ) -> Tree:
        stack, aspect = as_stack(volume, spacing)
        signal = Signal.find(stack, aspect, threshold).without_specks(_DUST_VOXELS)
        if not len(signal.foreground):
            return Tree.empty()
        tree, contrast = self._centrelines(made_round(fill_pinholes(signal.foreground)), signal.tip)

        steps = edge_lengths(tree, aspect)
        pieces = label_pieces(len(tree), tree.edges)
        diameter = 2 * float(np.median(tree.radii[pieces == np.bincount(pieces, steps).argmax()]))
        max_gap = 8 + 2 * diameter if self.max_gap is None else self.max_gap
        edges = np.vstack([tree.edges, find_bridges(tree, stack, aspect, signal.faint, max_gap)])

        pieces = label_pieces(len(tree), edges)
        brightest = highest_in_each(pieces, contrast)
        lengths = np.bincount(pieces, steps) * (contrast[brightest] > signal.sure)
        min_length = max(15, 6 * diameter) if self.min_length is None else self.min_length
        kept = (lengths > 0) & (lengths >= min(min_length, lengths.max()))
        return root_at_somata(rooted(tree, edges, brightest[kept]))

    def _centrelines(self, foreground: Foreground, tip: float) -> tuple[Tree, Floats]:
        """One tree for each component, and the contrast at its nodes."""
        depths = grey_weighted_distance(foreground)
        depths_share = depths / depths.max()
        roots = highest_in_each(foreground.components, depths)
        # APP2's exponential cost is nearly flat across neurites that are much thinner than the
        # soma. A power of the depth pulls as hard towards the axis at every calibre.
        order, parents = shortest_paths(foreground, roots, depths_share**-2)

        ends = on_ridge(foreground, depths) & (foreground.contrast > tip)
        ends[roots] = True
        useful = leading_to(parents, ends[order])
        tree, order = (
            Tree.from_nodes(foreground.voxels[order], parents).select(useful),
            order[useful],
        )
        tree = replace(tree, radii=foreground.radii(foreground.voxels[order]))
        kept = uncovered_branches(tree, foreground.aspect, self.min_branch)
        tree, order = centre(tree.select(kept), foreground, depths_share), order[kept]
        return tree, foreground.contrast[order]
