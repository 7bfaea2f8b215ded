"""OME-Zarr, and plain Zarr arrays."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from neurolight.arrays import Spacing
from neurolight.errors import LocatedError
from neurolight.io.hyperstack import Hyperstack, unnamed_axes
from neurolight.io.units import micrometres

_CHUNKS = {2: (1024, 1024), 3: (32, 256, 256)}


def read(path: Path, files: ExitStack) -> Hyperstack:
    """Read an OME-Zarr image at its finest scale, or a bare array."""
    node: Any = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        names = getattr(node.metadata, "dimension_names", None) or ()
        axes = _letters(names) if names else ""
        named = "X" in axes and "Y" in axes
        return Hyperstack.of(path, node, axes if named else unnamed_axes(node.shape))
    # Version 0.5 moved the metadata under the key "ome".
    multiscales = node.attrs.get("ome", node.attrs).get("multiscales")
    if not multiscales:
        raise LocatedError(
            path, "is a Zarr group but no OME-Zarr image; name the folder of an image inside it"
        )
    multiscale = multiscales[0]
    finest = multiscale["datasets"][0]
    # Before version 0.4 the axes were bare names, and before 0.3 always these five.
    described = [
        axis if isinstance(axis, dict) else {"name": axis}
        for axis in multiscale.get("axes", "tczyx")
    ]
    axes = _letters([axis["name"] for axis in described])
    scale = np.ones(len(axes)) * _scale(finest) * _scale(multiscale)
    spacing = {
        letter: micrometres(size, axis.get("unit"))
        for letter, size, axis in zip(axes, scale, described, strict=True)
    }
    return Hyperstack.of(path, node[finest["path"]], axes, spacing)


def create(
    path: Path,
    shape: tuple[int, ...],
    dtype: np.dtype,
    spacing: Spacing | None,
    files: ExitStack,
    *,
    in_place: bool = False,
) -> Any:
    """Make OME-Zarr 0.5 with a single scale. Each chunk is a file, so a kill harms no other."""
    names = list("zyx"[-len(shape) :])
    unit = {} if spacing is None else {"unit": "micrometer"}
    scale = [float(size) for size in spacing or [1] * len(names)]
    multiscale = {
        "axes": [{"name": name, "type": "space", **unit} for name in names],
        "datasets": [
            {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        ],
    }
    attributes = {"ome": {"version": "0.5", "multiscales": [multiscale]}}
    group = zarr.create_group(path, zarr_format=3, attributes=attributes)
    chunks = tuple(map(min, _CHUNKS[len(names)], shape))
    return group.create_array("0", shape=shape, dtype=dtype, chunks=chunks, dimension_names=names)


def reopen(path: Path, files: ExitStack) -> Any:
    """What `create` made, to go on writing."""
    return zarr.open_array(path / "0", mode="r+")


def _letters(names: Any) -> str:
    return "".join(n.upper() if str(n).upper() in set("TCZYX") else "Q" for n in names)


def _scale(owner: dict[str, Any]) -> Any:
    transforms = owner.get("coordinateTransformations", [])
    return next((step["scale"] for step in transforms if step["type"] == "scale"), 1.0)
