"""Tracing in which each neuron gets a tree of its own."""

import logging
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from neurolight.arrays import Floats, Points, Spacing
from neurolight.errors import InputError
from neurolight.morphology.graph import rooted
from neurolight.morphology.tracer import Tracer, require_settings
from neurolight.morphology.tracing import parameters as p
from neurolight.morphology.tracing.joining import join
from neurolight.morphology.tracing.links import Links
from neurolight.morphology.tracing.odds import log_odds
from neurolight.morphology.tracing.ridges import extend_tips, find_ridges
from neurolight.morphology.tracing.rooting import thickest_ends
from neurolight.morphology.tracing.segmentation import Segmentation
from neurolight.morphology.tracing.skeleton import Skeleton
from neurolight.morphology.tracing.somata import Somata
from neurolight.morphology.tracing.twigs import drop_specks, prune_twigs
from neurolight.morphology.tree import SOMA, UNDEFINED, Tree, concatenate_trees
from neurolight.volumes.blocks import AnyVolume

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ArborTracer(Tracer):
    """Find somata and centrelines, cut those at every junction, and join what belongs together.

    It works at the scale of the neurites' width. The lengths here are in the image's pixels.

    Args:
        dip: Branches end above the threshold, but on the way they may sink to this share of its
            height over the background. At 1, nothing below the threshold is traced.
        min_branch: How far a twig must stand out of its parent, beyond half that one's radius.
            A faint or doubtful twig must be longer.
        max_gap: The longest dark gap that may be bridged; 0 bridges none.
        min_length: A shorter tree is a speck. By default it follows the neurites' width.
        brightest_only: Keep only the neuron whose summed brightness is greatest.
    """

    version: ClassVar[int] = 2

    dip: float = 0.2
    min_branch: float = 1.0
    max_gap: float | None = None
    min_length: float | None = None
    brightest_only: bool = False

    def __post_init__(self) -> None:
        require_settings(self)

    def trace(
        self,
        volume: AnyVolume,
        spacing: Spacing | None = None,
        *,
        threshold: float | None = None,
        seeds: Points | None = None,
        width: float | None = None,
    ) -> Tree:
        """As `Tracer.trace`.

        Args:
            seeds: Voxels, (K, 3), that each root one tree. No other somata are then looked for.
            width: The thinner neurites' width in pixels, in place of the one that is measured.
        """
        if width is not None and not 0 < width < np.inf:
            raise InputError(f"the neurites' width is {width}; give a positive number of pixels")
        image = Segmentation.of(volume, spacing, threshold, self.dip, seeds, width)
        links = find_links(image)
        neurites = None if links is None else self._join(links, log_odds(links, image), image)
        tree = _as_tree(neurites, image.somata, keep_bare=seeds is not None)
        side = image.binning.factors[2]
        if len(tree):
            binned = f", so {side} x {side} pixels are traced as one" if side > 1 else ""
            log.debug("The thinner neurites are %.1f pixels wide%s", image.width, binned)
        return replace(tree, points=image.binning.to_image(tree.points), radii=tree.radii * side)

    def _join(self, links: Links, odds: Floats, image: Segmentation) -> Skeleton:
        side, gaps = image.binning.factors[2], links.gaps(image.foreground)
        if self.max_gap is not None:
            gaps[gaps * side > self.max_gap] = np.inf
        neurites = join(links, odds, gaps, faces=not self.brightest_only)
        # The usual least branch is one pixel of the working grid, however fine the image's are.
        neurites = prune_twigs(neurites, 1 + (self.min_branch - 1) / side, p.TWIG_RADII)
        neurites = drop_specks(neurites, self.min_length and self.min_length / side)
        neurites = _brightest(neurites) if self.brightest_only else neurites
        return extend_tips(neurites.smoothed(), image.foreground)


def find_links(image: Segmentation) -> Links | None:
    """The segments of an image's neurites and the links between them, if it has any."""
    if not len(image.foreground):
        return None
    skeleton = prune_twigs(find_ridges(image.foreground, image.tip), 0, p.SPINE_RADII, p.FAINTEST)
    return Links.among(skeleton.smoothed().outside(image.somata))


def _brightest(neurites: Skeleton) -> Skeleton:
    stems = np.flatnonzero(neurites.somata >= 0)
    neurons = np.arange(len(neurites))
    neurons[neurites.pieces[stems]] = len(neurites) + neurites.somata[stems]
    neurons = neurons[neurites.pieces]
    brightness = np.bincount(neurons, neurites.contrast * neurites.lengths * neurites.radii, 1)
    return neurites.select(neurons == brightness.argmax())


def _as_tree(neurites: Skeleton | None, somata: Somata, *, keep_bare: bool) -> Tree:
    """Each soma is one node and a root. A piece without one starts at its thickest end.

    Args:
        keep_bare: Keep the somata that no neurite leaves, which are otherwise taken for debris.
    """
    count = len(somata.radii)
    bodies = Tree.from_nodes(somata.centres, np.full(count, -1), somata.radii, SOMA)
    if neurites is None or not len(neurites):
        return bodies if keep_bare else Tree.empty()
    nodes = Tree.from_nodes(neurites.voxels, np.full(len(neurites), -1), neurites.radii, UNDEFINED)
    stems = np.flatnonzero(neurites.somata >= 0)
    edges = np.vstack([count + neurites.edges, np.c_[count + stems, neurites.somata[stems]]])
    ends = thickest_ends(neurites.pieces, neurites.edges, neurites.radii)
    cells = np.arange(count) if keep_bare else np.unique(neurites.somata[stems])
    roots = np.append(cells, count + np.delete(ends, neurites.pieces[stems]))
    return rooted(concatenate_trees([bodies, nodes]), edges, roots)
