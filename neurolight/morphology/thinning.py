"""Tracing by thinning: the plain baseline."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from neurolight.arrays import Spacing
from neurolight.errors import require_at_least, require_fraction
from neurolight.filters.foreground import highest_in_each
from neurolight.filters.signal import Signal
from neurolight.filters.skeleton import skeletonise
from neurolight.filters.stacks import as_stack
from neurolight.morphology.tracer import Tracer
from neurolight.morphology.tracing.centring import measure_radii, smooth
from neurolight.morphology.tracing.marching import shortest_paths
from neurolight.morphology.tracing.pruning import prune_spurs
from neurolight.morphology.tree import Tree
from neurolight.volumes.blocks import AnyVolume


@dataclass(frozen=True, kw_only=True)
class ThinningTracer(Tracer):
    """Threshold, thin, and read one tree off each piece of the skeleton.

    Args:
        min_voxels: Smaller components are specks, and are dropped.
        min_branch: How far a branch must stand out of its parent, in voxels along x.
        min_share: A piece shorter than this share of the longest is dropped. It suits images of
            one neuron, into which the neurites of others stray.
    """

    version: ClassVar[int] = 2

    min_voxels: int = 30
    min_branch: float = 3.0
    min_share: float = 0.0

    def __post_init__(self) -> None:
        require_at_least(0, "tracer", min_voxels=self.min_voxels, min_branch=self.min_branch)
        require_fraction("tracer", min_share=self.min_share)

    def trace(
        self, volume: AnyVolume, spacing: Spacing | None = None, *, threshold: float | None = None
    ) -> Tree:
        stack, aspect = as_stack(volume, spacing)
        foreground = Signal.find(stack, aspect, threshold, dip=1).foreground
        sizes = np.bincount(foreground.components)
        foreground = foreground.select(sizes[foreground.components] >= self.min_voxels)
        if not len(foreground):
            return Tree.empty()
        left = skeletonise(foreground)
        lengths = np.bincount(foreground.components, left)
        left &= lengths[foreground.components] >= self.min_share * lengths.max()
        skeleton, radii = foreground.select(left), measure_radii(foreground, np.flatnonzero(left))
        roots = highest_in_each(skeleton.components, radii)
        order, parents = shortest_paths(skeleton, roots, np.ones(len(skeleton)))
        tree = Tree.from_nodes(skeleton.voxels[order], parents, radii[order])
        return smooth(prune_spurs(tree, aspect, self.min_branch))
