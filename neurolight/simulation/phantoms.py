"""Phantoms: one easy neuron on a plain background, for tests and first steps."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from neurolight.arrays import Floats, Spacing, Volume
from neurolight.atomic import refuse_existing, write_text
from neurolight.errors import InputError
from neurolight.filters.stacks import aspect_of
from neurolight.io import Image, write_image, write_swc
from neurolight.io.formats import MANIFEST_FILE
from neurolight.morphology.tree import SOMA, Tree

_SPACING = (1.0, 0.5, 0.5)
_SMALLEST = (4, 16, 16)

# Lengths are in voxels along x, and light is in photons for each voxel.
_BLUR = (1.3, 0.7, 0.7)
_BACKGROUND = 20.0
_BACKGROUND_CELL = 24.0
_READ_NOISE = 2.0
# A stack needs more dye than a plane for the same contrast, as it is blurred along z too.
_PEAK = {2: 100.0, 3: 200.0}


_DENDRITE = 3
_THINNEST = 0.8
_CLEARANCE = 7.0
_SHORTEST = 10
_ATTEMPTS = 300


@dataclass(frozen=True, eq=False)
class Phantom:
    """A synthetic image and the neurons in it.

    Attributes:
        image: Photon counts as uint16, (z, y, x) or (y, x).
        tree: The true centreline in voxels. It runs on through the neurites' dark gaps.
    """

    image: Volume
    tree: Tree
    spacing: Spacing

    def write(self, folder: Path, name: str, *, overwrite: bool = False) -> str:
        """Write into a dataset's folder, and return the manifest's cells `id,image,label`."""
        image, label = f"images/{name}.tif", f"labels/{name}.swc"
        write_image(folder / image, Image(self.image, self.spacing), overwrite=overwrite)
        write_swc(
            folder / label, self.tree, spacing=self.spacing, keep_order=True, overwrite=overwrite
        )
        return f"{name},{image},{label}"


def check_shape_and_seed(shape: Sequence[int], seed: int) -> None:
    if len(shape) not in (2, 3) or np.any(np.less(shape, _SMALLEST[-len(shape) :])):
        raise InputError(f"a phantom's shape is at least (16, 16) or {_SMALLEST}, not {shape}")
    if seed < 0:
        raise InputError(f"seed is {seed}; give 0 or more")


def make_phantom(
    shape: Sequence[int], *, seed: int, difficulty: float = 0.5, spacing: Spacing | None = None
) -> Phantom:
    """Grow a neuron and image it.

    Args:
        shape: (z, y, x) or (y, x).
        seed: The same seed gives the same neuron at every difficulty.
        difficulty: From 0, bright and unbroken on an even background, to 1, faint and broken
            among debris.
        spacing: By default 0.5 micrometres in the plane and 1 between planes.
    """
    shape = tuple(shape)
    check_shape_and_seed(shape, seed)
    spacing = _SPACING[-len(shape) :] if spacing is None else tuple(spacing)
    aspect = aspect_of(spacing, len(shape))
    if not 0 <= difficulty <= 1:
        raise InputError(f"difficulty is {difficulty}; give a value from 0 to 1")

    rng = np.random.default_rng(seed)
    box = np.array((1, *shape)[-3:])
    neuron = grow_neuron((box - 1) * aspect, rng)
    dye = np.zeros(box, dtype=np.float32)
    _paint(dye, aspect, neuron.points, neuron.radii, _staining(neuron, difficulty, rng))
    specks = round(difficulty * neuron.length / 25)
    debris = rng.uniform(0, box * aspect, (specks, 3))
    _paint(dye, aspect, debris, rng.uniform(0.6, 1.5, specks), rng.uniform(0.3, 0.8, specks))

    photons = _PEAK[len(shape)] * 0.16**difficulty * ndimage.gaussian_filter(dye, _BLUR / aspect)
    photons += _BACKGROUND * (1 + 4 * difficulty * _haze(box, aspect, rng))
    counts = rng.poisson(photons) + rng.normal(0, _READ_NOISE, box)
    image = counts.round().clip(0).astype(np.uint16).reshape(shape)
    return Phantom(image, neuron.scaled(tuple(1 / aspect)), spacing)


def write_phantoms(
    folder: str | Path,
    *,
    shape: Sequence[int] = (32, 128, 128),
    train: int = 4,
    val: int = 2,
    test: int = 2,
    seed: int = 0,
    difficulty: float = 0.5,
    overwrite: bool = False,
) -> Path:
    """Write a dataset of images/, labels/ and manifest.csv, and return the manifest's path.

    A phantom depends on the seed, its split and its number, so more of one split leaves the
    others as they were.
    """
    counts = {"train": train, "val": val, "test": test}
    if min(seed, *counts.values()) < 0 or not any(counts.values()):
        raise InputError("phantoms need a seed and counts of 0 or more, and at least one phantom")
    folder = Path(folder)
    manifest = folder / MANIFEST_FILE
    refuse_existing(manifest, overwrite=overwrite)
    rows = ["id,image,label,split,note"]
    for place, (split, count) in enumerate(counts.items()):
        seeds = np.random.SeedSequence([seed, place]).generate_state(count).tolist()
        for number, own_seed in enumerate(seeds, start=1):
            phantom = make_phantom(shape, seed=own_seed, difficulty=difficulty)
            cells = phantom.write(folder, f"{split}-{number}", overwrite=overwrite)
            rows.append(f"{cells},{split},Synthetic phantoms")
    write_text(manifest, "\n".join(rows) + "\n", overwrite=overwrite)
    return manifest


def _staining(neuron: Tree, difficulty: float, rng: np.random.Generator) -> Floats:
    """Each node's share of the soma's brightness: fading outwards, beaded, with dark gaps."""
    count = len(neuron)
    level, beading, dark_for = np.ones(count), np.zeros(count), np.zeros(count)
    faintest = 1 - 0.75 * math.sqrt(difficulty)
    for node, parent in neuron.edges:
        starts_branch = parent != node - 1
        loss = rng.uniform(0, 0.5) if starts_branch else 0.012
        level[node] = level[parent] - loss * (level[parent] - faintest)
        beading[node] = 0.8 * beading[parent] + 0.6 * rng.normal()
        starts_gap = rng.random() < 0.02 * difficulty
        dark_for[node] = rng.uniform(4, 8) if starts_gap else dark_for[parent] - 1
    return level * np.exp(0.4 * difficulty * beading) * np.where(dark_for > 0, 0.1, 1)


def _paint(dye: Volume, aspect: Floats, centres: Floats, radii: Floats, levels: Floats) -> None:
    """Paint balls whose soft edges keep their centres' places between voxels."""
    for centre, radius, level in zip(centres, radii, levels, strict=True):
        low = np.maximum(np.ceil((centre - radius) / aspect - 1), 0).astype(int)
        high = np.minimum(np.floor((centre + radius) / aspect + 2), dye.shape).astype(int)
        window = tuple(map(slice, low, high))
        # A voxel gathers light over its whole depth, so a ball between planes is not lost.
        z, y, x = (
            np.maximum(np.abs(index * size - at) - max(size - 1, 0) / 2, 0)
            for index, size, at in zip(np.ogrid[window], aspect, centre, strict=True)
        )
        cover = np.clip(radius + 0.5 - np.sqrt(z**2 + y**2 + x**2), 0, 1)
        np.maximum(dye[window], level * cover, out=dye[window])


def _haze(box: NDArray[np.int64], aspect: Floats, rng: np.random.Generator) -> Floats:
    """A smooth random field in 0..1."""
    field = rng.random(np.ceil(box * aspect / _BACKGROUND_CELL).astype(int) + 1)
    for size in box:
        cells = np.linspace(0, len(field) - 1, size)[:, None] - np.arange(len(field))
        weights = np.exp(-2 * cells**2)
        field = np.tensordot(field, weights / weights.sum(axis=1, keepdims=True), axes=(0, 1))
    return field


class _Bud(NamedTuple):
    node: int
    direction: Floats
    radius: float


def grow_neuron(extent: Floats, rng: np.random.Generator) -> Tree:
    """Grow one connected tree, with edges of length 1, in the box from 0 to `extent`.

    Args:
        extent: (z, y, x) in voxels along x. With a z of 0 the neuron is flat.
    """
    side = float(np.sqrt(extent[1] * extent[2]))
    # Neurites keep roughly to the plane of a thin stack, as they do in a mounted sample.
    freedom = np.array([min(0.7 * extent[0] / side, 0.8), 1, 1])
    wanted = 0.3 * side**1.5 * (1 + 2 * freedom[0])
    points = extent * rng.uniform(0.3, 0.7, (1, 3))
    parents, radii = [-1], [float(np.clip(side / 25, 2.5, 6) * rng.uniform(0.85, 1.15))]

    stems = rng.integers(3, 6)
    angles = 2 * np.pi * (np.arange(stems) + rng.uniform(0, 0.6, stems)) / stems + rng.uniform(0, 7)
    buds = deque(
        _Bud(0, freedom * (rng.normal(0, 0.6), np.sin(angle), np.cos(angle)), rng.uniform(1.4, 2))
        for angle in angles
    )
    for _ in range(_ATTEMPTS + int(wanted / _SHORTEST)):
        if buds:
            bud, steps = buds.popleft(), side * rng.uniform(0.5, 0.9)
        elif 1 < len(points) < wanted:
            node = int(rng.integers(1, len(points)))
            heading = points[node] - points[parents[node]]
            bud = _Bud(node, _veer(heading, freedom, rng), max(0.8 * radii[node], _THINNEST))
            steps = side * rng.uniform(0.12, 0.45)
            if not _is_mid_neurite(node, parents):
                continue
        else:
            break
        path = _wander(points, bud, max(round(steps), _SHORTEST), extent, freedom, rng)
        if len(path) >= (_SHORTEST if bud.node else 1):
            parents += [bud.node, *range(len(points), len(points) + len(path) - 1)]
            radii += np.linspace(bud.radius, _THINNEST, len(path)).tolist()
            points = np.concatenate([points, path])
    return Tree.from_nodes(points, parents, radii, [SOMA] + [_DENDRITE] * (len(parents) - 1))


def _is_mid_neurite(node: int, parents: list[int]) -> bool:
    """Whether a node is some steps from every tip, branch point and the soma."""
    around = range(node - 4, node + 6)
    unbroken = parents[max(around.start, 0) : around.stop] == [other - 1 for other in around]
    return unbroken and sum(parent in around for parent in parents) <= len(around)


def _veer(heading: Floats, freedom: Floats, rng: np.random.Generator) -> Floats:
    """A direction some 40 to 75 degrees off `heading`."""
    aside = rng.normal(size=3) * freedom
    aside -= (aside @ heading) * heading
    angle = np.radians(rng.uniform(40, 75))
    return np.cos(angle) * heading + np.sin(angle) * aside / np.linalg.norm(aside)


def _wander(
    grown: Floats,
    bud: _Bud,
    steps: int,
    extent: Floats,
    freedom: Floats,
    rng: np.random.Generator,
) -> Floats:
    """A neurite's points, (N, 3), until it meets a side of the box or another neurite."""
    point, direction, turn = grown[bud.node], bud.direction, np.zeros(3)
    margin = np.minimum(extent / 4, 2)
    path = []
    for step in range(steps):
        turn = 0.7 * turn + rng.normal(0, 0.06, 3) * freedom
        direction = direction + turn + 0.06 * bud.direction
        direction[0] -= 0.15 * ((point[0] - extent[0] / 2) / max(extent[0] / 2, 1)) ** 5
        direction /= np.linalg.norm(direction)
        point = point + direction
        # A neurite starts on its parent, so the room that it needs grows with its length.
        room = min(0.45 * step, _CLEARANCE)
        if np.any((point < margin) | (point > extent - margin)):
            break
        if ((grown - point) ** 2).sum(axis=1).min() < room**2:
            break
        path.append(point)
    return np.reshape(path, (-1, 3))
