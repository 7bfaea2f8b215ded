"""The arbor tracer's parameters, stage by stage.

Lengths are in pixels of the working grid, on which neurites are at most four pixels wide. The
network in odds.py was fitted to the ridges and links that these give, so refit it if they change.
"""

# Scale

SMOOTH, WIDENING = 0.41, 1.1
"""An image was enlarged if its curvature is under this share of that between every other pixel. The
interpolation has then widened its neurites by the second."""

# Somata

SOMA_RADII = 1.2, 30.0
"""A soma's least and greatest radius, in neurite widths."""

LEAST_WIDTH = 2.5
"""Boutons do not shrink with neurites that are thinner than this, so no width counts as less."""

SOMA_LEVEL = 0.4
"""The share of a soma's contrast at which its surface lies."""

SOMA_EDGE, SEEDED_EDGE = 0.6, 0.45
"""The share that it must lose across its surface, without a seed and with one."""

NECK, NECK_REACH = 0.6, 3.0
"""In a soma's radii: whatever leaves it narrows to the first within the second."""

SWELLING, SWELLING_REACH = 0.45, 10.0
"""In a soma's radii: a blob under the first and within the second is a swelling of its arbor."""

RIM, STEM = 1.5, 8.0
"""Nothing is traced within the first of a soma. A tip within the second starts from it."""

# Ridges

BLUR = 0.65
"""The depths are blurred by this much, or noise would split a thick neurite's ridge."""

VALLEY = 0.5
"""Two ridges stay apart where the depth between them sinks under this share of theirs."""

LOOP, LOOP_RADII = 4.0, 2.0
"""A loop of fewer steps than the first, plus so many radii, lies within one neurite."""

GLOW_LOOP, GLOW = 40, 0.4
"""A loop of fewer steps that sinks under this share of its depth runs through a neurite's glow."""

USUAL = 0.9
"""Contrast counts in full at twice the threshold's, or already at this quantile of the ridges'."""

SPINE_RADII, FAINTEST = 0.9, 0.15
"""A twig must stand so many of its parent's radii out of it. It counts for less where it is dimmer
than the parent, down to this share."""

LONG = 15.0, 50.0
"""From the first of these lengths to the second, a twig's dimness counts less and less."""

# Links

KNOT = 1.0
"""Junctions whose surfaces are closer than this count as one."""

REACH = 34.0
"""The longest link."""

RIVALS, SIDES = 14, 2
"""An end is offered this many other ends, and a tip this many segments' sides."""

# Joining. These are log odds.

MATCH, FORK = -0.25, 0.5
"""What a link needs if both of its ends are still free, and if one is."""

TOUCH = 2.0
"""It needs so much less at a junction with the tree of a soma."""

ORPHAN, DARK = (-3.0, -2.5, -1.5), 0.07
"""What it needs to give a piece an origin, with both ends free, one or none, and how much more for
each of its dark pixels."""

REAL = 1.0
"""Across a gap it also needs as much more as either segment's odds of being a neurite are under
this. Otherwise specks of noise would be strung together."""

SECOND_BASE, CHILD = 2.5, -2.0
"""What a link needs that gives a neurite a second base. A fork is a base if the branch is the child
by the second of these odds, which it is not where two daughters were matched."""

FACE = 2.0
"""A piece that ends within this many pixels of the box's faces may come from beyond them."""

OVER = 2.0
"""No branch is bridged to its parent within this many pixels of another piece's tip."""

SLIDE, DETOUR = 10, 0.25
"""A fork lies up to so many pixels from its junction, where the branch points at its parent. Each
pixel of the way there counts as a miss by this much."""

# Pruning. Lengths are weighed by the trust in them.

LEAST_MARGIN = 0.25
"""A segment is trusted as far as it is likely to be a neurite. That trust shrinks with the
contrast's margin over the threshold, down to this share."""

BRIDGE = 3.0
"""No link counts for more than this length."""

TWIG_RADII = 0.5
"""A twig must stand so many of its parent's radii, plus `min_branch`, out of it."""

TIP = 10
"""A tip is moved on by less than this, to where its neurite ends."""

SPECK = 12.0
"""A tree is at least this long."""

LAST_RESORT = 3.0
"""In an image without any such tree, that length is divided by this."""
