"""Scenes in which every setting is drawn at random, for a network that must suit any stack."""

from dataclasses import replace

from neurolight.errors import require_at_least
from neurolight.simulation.microscope import Microscope
from neurolight.simulation.neurons import Neurons
from neurolight.simulation.portable import Random
from neurolight.simulation.scene import Scene
from neurolight.simulation.tissue import Tissue

VERSION = 3
"""Raise it when a seed gives another volume, so that runs on old and new ones do not pool."""

_PIXEL = 0.35
"""A network sees only voxels, so one pixel size serves. The neurons' sizes vary in its place."""


def random_scene(seed: int) -> Scene:
    """Any of the stacks that the simulator can make. About one in eight has no neurons."""
    require_at_least(0, "random_scene", seed=seed)
    rng = Random(seed, 1)
    setting = rng.uniform()
    if setting < 0.25:
        return _clean_confocal(rng)
    is_plain = setting < 0.55
    kinds = [
        (_axons, 0.6 if is_plain else 0.85),
        (_arbors, 0.6 if is_plain else 0.15),
        (_dendrites, 0.1 if is_plain else 0.4),
        (_cells, 0.04 if is_plain else 0.12),
    ]
    neurons = [draw(rng) for draw, chance in kinds if rng.chance(chance)]
    return Scene(
        neurons=neurons,
        tissue=_tissue(rng, strength=rng.uniform(0, 0.3) if is_plain else 1.0),
        microscope=_microscope(rng),
    )


def _clean_confocal(rng: Random) -> Scene:
    """Bright neurons in 8 bits, often saturated, on a background that is cut off at zero.

    Photons are few, so the glow round a neurite is far more speckled than the background.
    """
    microscope = replace(
        _microscope(rng),
        background=rng.within((0.02, 5)),
        read_noise=rng.within((0.08, 0.6)),
        halo=rng.uniform(0, 1.5),
        defocus=rng.within((0.3, 4)) * rng.chance(0.8),
        flicker=0,
    )
    photons = rng.within((15, 300))
    peak, gain = photons / microscope.noise, 255 * rng.within((0.4, 2.5)) / photons
    draws = [_arbors if rng.chance(0.7) else _axons, *[_dendrites] * rng.chance(0.15)]
    neurons = [replace(draw(rng), contrast=(peak / 3, peak)) for draw in draws]
    black = (
        microscope.background
        + rng.uniform(*(0, 4) if rng.chance(0.5) else (-3, 0)) * microscope.noise
    )
    tissue = replace(
        _tissue(rng, strength=0.3),
        shading=0.3,
        debris=rng.within((5, 400)),
        debris_contrast=(2, max(peak / 2, 3)),
    )
    return Scene(
        neurons=neurons if rng.chance(0.9) else [],
        tissue=tissue,
        microscope=replace(microscope, gain=gain, offset=-gain * black, ceiling=255),
    )


def _microscope(rng: Random) -> Microscope:
    depth = _PIXEL * (rng.uniform(2.3, 3.6) if rng.chance(0.6) else rng.within((1, 5)))
    across, background = _PIXEL * rng.within((0.6, 1.6)), rng.within((15, 1500))
    microscope = Microscope(
        spacing=(depth, _PIXEL, _PIXEL),
        blur=(max(depth * rng.within((0.35, 1.5)), across), across, across),
        halo=rng.uniform(0, 2.5),
        defocus=rng.within((0.3, 3)) * rng.chance(0.5),
        defocus_depth=rng.within((1.5, 5)),
        background=background,
        read_noise=rng.within((1, 12)),
        smoothing=rng.within((0.3, 0.8)) * rng.chance(0.2),
        stripes=rng.uniform(0, 0.4) * rng.chance(0.5),
        flicker=rng.uniform(0, 0.5) * rng.chance(0.5),
        seam=rng.uniform(0, 2) * rng.chance(0.5),
    )
    gain = rng.within((2, 10)) / microscope.noise
    return replace(
        microscope, gain=gain, ceiling=int(100 + gain * background + rng.within((300, 8e3)))
    )


def _tissue(rng: Random, *, strength: float) -> Tissue:
    across = rng.within((0.25, 0.6))
    return Tissue(
        texture=strength * rng.within((0.3, 1.2)),
        grain=(across, across * rng.within((1, 4))),
        mottle=strength * rng.within((0.15, 0.9)),
        shading=rng.within((0.3, 2)),
        cells=strength * rng.uniform(0, 8),
        vessels=strength * rng.uniform(0, 1.5),
        darkness=rng.uniform(-2, 6),
        debris=strength * strength * rng.within((40, 1000)),
        debris_contrast=(1.5, rng.within((8, 120))),
    )


def _axons(rng: Random) -> Neurons:
    faintest = rng.within((1.7, 4.5))
    return Neurons(
        count=1 + rng.integer(8),
        contrast=(faintest, faintest * rng.within((2, 12))),
        radius=(0.12, rng.within((0.25, 0.6))),
        branch_every=rng.within((20, 100)),
        bend=rng.within((0.04, 0.25)),
        climb=rng.uniform(0.4, 1),
        beading=rng.uniform(0.15, 0.65),
        boutons=rng.uniform(0, 0.1) * rng.chance(0.5),
        gaps=rng.uniform(0, 0.1),
    )


def _arbors(rng: Random) -> Neurons:
    """Thick, densely branched terminals, as in an insect's brain."""
    faintest = rng.within((0.55, 4))
    return Neurons(
        count=1 + rng.integer(2),
        contrast=(faintest, 2 * faintest),
        radius=(0.3, 1.2),
        branch_every=rng.within((9, 50)),
        branch_length=(6, rng.within((15, 50))),
        bend=rng.within((0.1, 0.3)),
        climb=rng.uniform(0.4, 1),
        beading=rng.uniform(0.1, 0.45),
        boutons=rng.uniform(0, 0.08),
        gaps=rng.uniform(0, 0.04),
    )


def _dendrites(rng: Random) -> Neurons:
    return Neurons(
        count=1 + rng.integer(2),
        contrast=(12, 1000),
        radius=(0.3, 1.0),
        bend=rng.within((0.06, 0.2)),
        beading=rng.uniform(0.15, 0.5),
        boutons=0,
        spines=rng.uniform(0, 1.2),
        gaps=0,
    )


def _cells(rng: Random) -> Neurons:
    return replace(_dendrites(rng), count=1, soma=rng.uniform(2.5, 7))
