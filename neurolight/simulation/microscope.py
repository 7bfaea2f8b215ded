"""From light to counts: haloes, seams, shot and read noise, and saturation."""

import math
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from neurolight.arrays import Float32Array, Floats, Spacing
from neurolight.errors import InputError, require_at_least
from neurolight.simulation.portable import Random, blur

_HALOES = (0.9, 0.4), (2.5, 0.6)
"""The width of each part of the scattered light, in micrometres, and its share."""


@dataclass(frozen=True, kw_only=True)
class Microscope:
    """Optics and camera. The defaults are those of fMOST.

    Attributes:
        spacing: A voxel's size in micrometres, (z, y, x). A 2D image takes the last two.
        blur: The standard deviations of the point spread function, likewise.
        halo: The light that is scattered round a structure, as a multiple of its own.
        defocus: The light that a structure casts into the planes above and below it, likewise.
        defocus_depth: How far that light reaches along z, in micrometres.
        background: The mean background, in photons for each voxel.
        read_noise: Its standard deviation, in photons.
        gain: Counts for each photon.
        offset: The count in the dark. Below 0, the background is cut off at zero.
        ceiling: The count at which the detector saturates.
        smoothing: A blur of the noisy image, in pixels, as stitching or resampling leaves.
        stripes: How much the camera's columns differ, in standard deviations of the noise.
        flicker: How much the slices differ, likewise.
        seam: The typical step where two tiles meet, likewise.
    """

    spacing: Spacing = (1.0, 0.35, 0.35)
    blur: Spacing = (0.65, 0.33, 0.33)
    halo: float = 1.8
    defocus: float = 0.0
    defocus_depth: float = 3.0
    background: float = 500.0
    read_noise: float = 10.0
    gain: float = 0.125
    offset: float = 100.0
    ceiling: int = 4095
    smoothing: float = 0.0
    stripes: float = 0.15
    flicker: float = 0.2
    seam: float = 0.7

    def __post_init__(self) -> None:
        for name in "spacing", "blur":
            sizes = getattr(self, name)
            if np.shape(sizes) != (3,) or not all(0 < size < math.inf for size in sizes):
                raise InputError(f"Microscope.{name} is {sizes}; give (z, y, x), each above 0")
        others = {k: v for k, v in asdict(self).items() if k not in ("spacing", "blur")}
        require_at_least(0, "Microscope", **others | {"offset": abs(self.offset)})
        if not (self.noise and self.gain and 1 <= self.ceiling <= 65535):
            raise InputError(
                "a Microscope needs a gain, a ceiling from 1 to 65535, and a background or read "
                "noise, since brightness is measured against the noise"
            )

    @property
    def noise(self) -> float:
        """The background's standard deviation, in photons."""
        return math.sqrt(self.background + self.read_noise * self.read_noise)

    def record(self, dye: Float32Array, tissue: Float32Array, rng: Random) -> NDArray[np.uint16]:
        """The counts, (z, y, x), for brightness that is given in units of `noise`."""
        light, spacing = dye + tissue, np.array(self.spacing)
        for width, share in _HALOES if self.halo else ():
            light += self.halo * share * blur(dye, width * np.array([0.9, 1, 1]) / spacing)
        if self.defocus:
            cone = self.defocus_depth * np.array([1, 0.15, 0.15])
            light += self.defocus * blur(dye, cone / spacing)
        light += self._unevenness(light.shape, rng)
        photons = rng.poisson(np.maximum(self.background + self.noise * light, 0))
        photons += self.read_noise * rng.normals(*light.shape)
        if self.smoothing:
            sigmas: Floats = np.array([0, self.smoothing, self.smoothing])
            photons = blur(photons, sigmas) / blur(np.ones_like(photons[:1]), sigmas)
        counts = np.rint(self.offset + self.gain * photons)
        return counts.clip(0, self.ceiling).astype(np.uint16)

    def _unevenness(self, shape: tuple[int, ...], rng: Random) -> Float32Array:
        depth, _, width = shape
        columns = self.stripes * rng.normals(width)
        columns[::2] += self.stripes
        # Half of the volumes hold a seam.
        columns[rng.integer(2 * width) :] += self.seam * rng.normals(1)
        return columns + self.flicker * rng.normals(depth, 1, 1)
