"""The odds of each link, from a small network that benchmarks/fit_links.py fits on the simulator.

A link is judged by its own features, and then several times over by the states of its rivals: the
other links at its two ports, and at their segments' other ends.
"""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from safetensors.numpy import load_file

from neurolight.arrays import Float32Array, Floats
from neurolight.filters.signal import require_memory
from neurolight.morphology.tracing.links import Links, unit
from neurolight.morphology.tracing.segmentation import Segmentation
from neurolight.volumes.blocks import AnyVolume

WEIGHTS = Path(__file__).with_name("odds.safetensors")
ROUNDS, PARTS = 4, ("own", "reverse", "rivals", "beyond", "out")

_BYTES_EACH = 3000


def log_odds(links: Links, image: Segmentation) -> Floats:
    """For each link, (L, 3), the odds of three things.

    It is the very link of the true tree. It does no harm, as the true tree joins its ports nearby,
    though perhaps by other links. Its first port lies further from the root than its second.
    For a link that stands for a segment, the second is the odds that the segment is a neurite.
    """
    require_memory(len(links.pairs), "links between pieces", _BYTES_EACH)
    ports = links.pairs.T.ravel()
    order = np.argsort(ports)
    starts = ports[order].searchsorted(np.arange(len(links.places)))

    def highest(states: Float32Array) -> Float32Array:
        return np.maximum.reduceat(states.reshape(len(ports), -1)[order], starts)

    inputs = features(links, image), links.pairs.T, links.opposites
    from_first, from_second = forward(_weights(), *inputs, highest)
    return (from_first + from_second * (1.0, 1.0, -1.0)) / 2


def forward(
    weights: Mapping[str, Any],
    features: Any,
    ports: Any,
    opposites: Any,
    highest: Callable[[Any], Any],
) -> Any:
    """The network, on arrays or on tensors. It gives the odds as seen from either port.

    Args:
        features: (2, L, F), as seen from each of `ports`, (2, L).
        highest: Takes the links' states, (2, L, H), and gives the highest at each port, (P, H).
    """
    states = (features @ weights["in"] + weights["in.bias"]).clip(0)
    for turn in range(ROUNDS):
        own, reverse, rivals, beyond, out = (weights[f"round{turn}.{part}"] for part in PARTS)
        pooled = highest(states.clip(0))
        context = pooled @ rivals + pooled[opposites] @ beyond + weights[f"round{turn}.bias"]
        states = states + (states @ own + states[[1, 0]] @ reverse + context[ports]).clip(0) @ out
    return states @ weights["out"] + states[[1, 0]] @ weights["out.far"] + weights["out.bias"]


def features(links: Links, image: Segmentation) -> Float32Array:
    """What is known of each link as seen from either port, (2, L, F). All are of order 1."""
    segments, pairs, nodes = links.segments, links.pairs, links.nodes
    at_end, near, far = _profiles(links)
    radius, contrast, strength, bulk, _ = near
    of_ports = np.column_stack(
        [
            ~links.is_end,
            links.junctions >= 0,
            segments.somata[nodes] >= 0,
            np.log(segments.chains.lengths[links.owners].clip(1, 60)) - 2.5,
            segments.margins[nodes].clip(-1, 5) / 3 - 1,
            np.abs(links.headings[:, 1, 0]),
            np.vecdot(links.headings[:, 0], links.headings[:, 2]),
            2 * radius - 1.5,
            strength.clip(-1, 3),
            far[2].clip(-1, 3),
            2 * bulk + 1,
            3 * np.sqrt((far[4] - far[1] ** 2).clip(0, 1)),
            *((other - near)[[0, 1, 3]].T.clip(-1, 1) * (3, 2, 4) for other in (at_end, far)),
        ]
    )

    dimmer = np.exp(contrast[pairs].min(axis=1))
    lit = image.foreground.contrast_at(links.lines()) / dimmer
    glow, noise = _glow(links, image.stack) / dimmer
    of_links = [
        np.full(len(pairs), segments.shape[0] == 1),
        links.at_one_junction,
        np.full(len(pairs), np.log(segments.aspect[0])),
        links.opposites[pairs[:, 0]] == pairs[:, 1],
        (lit > 0).mean(axis=0),
        *(np.log(0.2 + light.clip(0, 5)) for light in (lit.min(axis=0), lit.mean(axis=0), glow)),
        np.log(0.1 + noise.clip(0, 3)) + 1,
        np.arcsinh(glow / (noise + 0.02)) - 1,
    ]

    def seen_from(own: np.ndarray, other: np.ndarray) -> Float32Array:
        span = (segments.points[nodes[other]] - segments.points[nodes[own]])[:, None]
        distance = np.linalg.norm(span, axis=2)
        leaving, arriving = links.headings[own], -links.headings[other]
        columns = [
            *of_links,
            np.log1p(distance) - 2,
            np.abs(span[..., 0]) / 3,
            np.vecdot(leaving, span) / (distance + 1),
            # On a smooth curve, the chord lies midway between the headings at its ends.
            *(
                np.log1p(np.linalg.norm(np.cross(way, span), axis=2)) - 1
                for way in (leaving, (leaving + arriving) / 2)
            ),
            np.arccos(np.vecdot(leaving, arriving).clip(-1, 1)) - 1,
            (contrast[own] - contrast[other]).clip(-3, 3),
            3 * (radius[own] - radius[other]),
            4 * (bulk[own] - bulk[other]),
            of_ports[own],
        ]
        return np.column_stack(columns).astype(np.float32)

    return np.stack([seen_from(*pairs.T), seen_from(*pairs.T[::-1])])


def _profiles(links: Links) -> Floats:
    """Means over three stretches behind each port, (3, 5, P): at it, near it, and far back.

    They are of the logarithms of radius, contrast, strength and bulk, and of the second's square.
    """
    segments, behind = links.segments, links.behind(np.array([0, 2, 12, 40]))
    logs = np.log([segments.radii + 0.5, segments.contrast, segments.strength, segments.bulk])
    sums = np.vstack([logs, logs[1] ** 2])[:, segments.chains.nodes].cumsum(axis=1)
    sums = np.pad(sums, [(0, 0), (1, 0)])
    first, last = np.sort([behind[[0, 1, 1]], behind[1:]], axis=0)
    return ((sums[:, last + 1] - sums[:, first]) / (last + 1 - first)).swapaxes(0, 1)


def _glow(links: Links, stack: AnyVolume) -> Floats:
    """How much brighter the stack is along each link than beside it, and the noise beside it."""
    lines = links.lines()
    across = unit((lines[-1] - lines[0])[:, [0, 2, 1]] * (0, 1, -1))
    across[~across.any(axis=1), 2] = 1
    across *= 2 * links.segments.radii[links.nodes[links.pairs]].min(axis=1, keepdims=True) + 3
    voxels = np.rint([lines, lines + across, lines - across]).astype(np.int64)
    values = stack[tuple(np.moveaxis(voxels.clip(0, np.subtract(stack.shape, 1)), -1, 0))]
    values = values.astype(np.float64)
    beside = np.median(values[1:], axis=(0, 1))
    return np.array([values[0].mean(axis=0) - beside, np.median(abs(values[1:] - beside), (0, 1))])


@cache
def _weights() -> dict[str, Float32Array]:
    return load_file(WEIGHTS)
