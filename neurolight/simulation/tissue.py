"""What lies round the neurons: texture, other cells, vessels and debris."""

from dataclasses import asdict, dataclass

import numpy as np

from neurolight.arrays import Float32Array, Floats
from neurolight.errors import require_at_least
from neurolight.simulation.neurons import Box, require_range
from neurolight.simulation.painting import Canvas
from neurolight.simulation.portable import Random, Range

_REGION = 45.0
"""Counts are for a cube of this side, in micrometres."""

_RANGES = "grain", "debris_contrast"


@dataclass(frozen=True, kw_only=True)
class Tissue:
    """The background. The defaults are those of a mouse brain in fMOST.

    Brightness is in standard deviations of the noise, and lengths are in micrometres. Counts are
    means for a cube with sides of 45 micrometres. A 2D image counts as a tenth as deep.

    Attributes:
        texture: The strength of the fine texture.
        grain: Its size across and along its streaks, which run along x.
        mottle: The strength of the patches that are a few micrometres wide.
        shading: The strength of the slow changes across the volume.
        cells: The count of unstained cell bodies.
        vessels: The count of blood vessels.
        darkness: How much darker those two are. Below 0 they glow.
        debris: The count of bright specks.
        debris_contrast: The range of their peaks. Most are near its lower end.
    """

    texture: float = 0.6
    grain: Range = (0.45, 1.1)
    mottle: float = 0.5
    shading: float = 1.0
    cells: float = 3.0
    vessels: float = 0.5
    darkness: float = 2.5
    debris: float = 120.0
    debris_contrast: Range = (2.0, 20.0)

    def __post_init__(self) -> None:
        signed = {*_RANGES, "darkness"}
        require_at_least(0, "Tissue", **{k: v for k, v in asdict(self).items() if k not in signed})
        require_at_least(0, "Tissue", darkness=abs(self.darkness))
        for name in _RANGES:
            require_range(f"Tissue.{name}", getattr(self, name))

    def background(
        self, shape: tuple[int, ...], spacing: Floats, box: Box, rng: Random
    ) -> Float32Array:
        """How far each voxel lies above the mean background."""
        across, along = self.grain
        fine = self.texture * rng.field(shape, np.array([across, across, along]) / spacing)
        fine += 0.12 * fine * np.abs(fine) * (fine > 0)  # granules outshine the hollows
        fine += self.mottle * rng.field(shape, 1.5 / spacing)
        slow = rng.field(shape, 9 / spacing)
        # Where the tissue is brighter, so is its texture.
        fine *= np.clip(1 + slow / 4, 0.3, 2)
        hollows = self._hollows(shape, spacing, box, rng)
        return self.shading * slow + fine * (1 - hollows / 2) - self.darkness * hollows

    def scatter_debris(self, canvas: Canvas, box: Box, rng: Random) -> None:
        count = rng.count(self.debris * _regions(box))
        centres = box.extent * rng.uniforms(count, 3)
        # A fifth lie beside another speck, as pigment does in a cell.
        near = count // 5
        centres[:near] = centres[near : 2 * near] + rng.normals(near, 3) * box.freedom(1)
        peaks = [min(rng.within(self.debris_contrast) for _ in range(3)) for _ in range(count)]
        sizes = rng.uniforms(count)
        radii, smears = 0.1 + 0.5 * sizes * sizes, 0.17 * rng.normals(count, 3) * box.freedom(1)
        for along, share in (-1, 0.7), (0, 1.0), (1, 0.8):
            canvas.paint(centres + along * smears, radii, share * np.array(peaks, np.float64))

    def _hollows(
        self, shape: tuple[int, ...], spacing: Floats, box: Box, rng: Random
    ) -> Float32Array:
        """From 0 outside the cells and vessels to 1 within them."""
        canvas = Canvas(shape, spacing, np.full(3, 0.4))
        for _ in range(rng.count(self.cells * _regions(box))):
            radius = rng.uniform(2.5, 6)
            lobes = box.place(rng) + 0.2 * radius * rng.normals(2, 3) * box.freedom(1)
            canvas.paint(lobes, np.full(2, radius), np.full(2, rng.uniform(0.4, 1)))
        for _ in range(rng.count(self.vessels * _regions(box))):
            radius = rng.within((2, 4.5))
            path = Box(box.extent, radius / 2).cross(0.1, 1, rng)
            canvas.paint(path, np.full(len(path), radius), np.ones(len(path)))
        return canvas.voxels


def _regions(box: Box) -> float:
    depth, height, width = (box.extent / _REGION).tolist()
    return (depth or 0.1) * height * width
