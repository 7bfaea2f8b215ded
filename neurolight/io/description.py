"""What a file holds, even where reading it would need an option."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from neurolight.errors import LocatedError
from neurolight.io.formats import is_foreign_tracing, is_tracing, read_coordinates, read_tracing
from neurolight.io.geometry import WorldPlacement, spacing_warning
from neurolight.io.images.containers import SeveralImages, split_member
from neurolight.io.images.opening import open_hyperstack
from neurolight.progress import silenced

log = logging.getLogger(__name__)

_MOST_OPENED = 100


def describe(path: Path | str) -> dict[str, Any]:
    """Plain values. An image's `shape` is (z, y, x) or (y, x) unless it has further axes."""
    path = Path(path)
    if is_tracing(path) or is_foreign_tracing(path):
        return _tracing(path)
    try:
        return _image(path)
    except SeveralImages as error:
        file, names = split_member(path)[0], list(error.images or ())[:_MOST_OPENED]
        spacings = {name: spacing for name in names if (spacing := _spacing_of(file / name))}
        listed = {"images": error.images, **({"spacings": spacings} if spacings else {})}
        return {"kind": "images", **listed, "note": error.fault}


def _spacing_of(image: Path) -> list[float | None] | None:
    with suppress(LocatedError), silenced("neurolight.io"), open_hyperstack(image) as stack:
        sizes = [stack.spacing.get(axis) for axis in "ZYX" if axis in stack.squeezed().axes]
        return sizes if any(sizes) else None
    return None


def _tracing(path: Path) -> dict[str, Any]:
    tree, header = read_tracing(path), read_coordinates(path)
    ends = [end(tree.points, axis=0)[::-1].tolist() for end in (np.min, np.max) if len(tree)]
    return {
        "kind": "tracing",
        "nodes": len(tree),
        "roots": len(tree.roots),
        "length": tree.length,
        "bounds": dict(zip("xyz", zip(*ends, strict=True), strict=False)),
        "spacing": header.unit,
        **header.facts(),
    }


def _image(path: Path) -> dict[str, Any]:
    with open_hyperstack(path) as opened:
        stack, note = opened.squeezed(), None
        try:
            shape = stack.volume().shape
            axes = "ZYX"[-len(shape) :]
        except LocatedError as error:
            shape, axes, note = stack.array.shape, stack.axes, error.fault
        spacing = [stack.spacing.get(axis) for axis in "ZYX" if axis in axes]
        sizes = [stack.spacing.get(axis) for axis in ("ZYX" if "Z" in axes else "YX")]
        if warning := stack.spacing_note or spacing_warning(sizes):
            log.warning("%s: %s", path, warning)
        return {
            "kind": "image",
            "shape": list(shape),
            "axes": (axes if "C" in axes else axes.replace("S", "C")).replace("Q", "?"),
            "dtype": stack.array.dtype.name,
            "spacing": spacing if any(spacing) else None,
            **_placement(stack.placement),
            "note": note,
        }


def _placement(placement: WorldPlacement | None) -> dict[str, Any]:
    if placement is None or placement.is_default:
        return {}
    return {"affine": placement.affine[:3].tolist(), "unit": placement.unit}
