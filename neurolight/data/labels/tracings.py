"""How a row's tracing is put on its image, where the file's header leaves a choice."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from neurolight.arrays import Spacing
from neurolight.data.labels.alignment import Placement, best_placement, is_on_signal
from neurolight.errors import LocatedError
from neurolight.io import LazyImage, read_tracing
from neurolight.io.formats import read_calibration
from neurolight.io.tracings.coordinates import MICROMETRE, TIME_LAPSE, Grid, is_outside, mirrored

log = logging.getLogger(__name__)


def place_tracing(
    path: Path,
    open_image: Callable[[], AbstractContextManager[LazyImage]],
    spacing: Spacing,
    *,
    units: str | None,
    flip_y: bool,
) -> Placement:
    """Take the likeliest reading of the coordinates, unless another is clearly on the signal.

    Args:
        spacing: The image's, with 1 where it is not known.
        units: What the user says of the coordinates, if anything.
    """
    header = read_calibration(path)
    if header.is_time_lapse:
        raise LocatedError(path, TIME_LAPSE)
    stated = header.with_units(units)
    if stated.is_binding or not (stated.is_physical or any(stated.offset)):
        return Placement.on(stated.grid, flip_y)
    tree = read_tracing(path)
    with open_image() as image:
        # A tool that was not told the step between planes takes it for 1, so that is worth a try.
        lacks_step = image.known_sizes[0] is None and image.known_sizes[-1] is not None
        if (units or lacks_step) and not stated.grid:
            voxels = Grid.of(replace(image, spacing=spacing, assumed_axes=""))
        else:
            voxels = Grid.of(image)
        grids = [*stated.grids_on(voxels), *(header.grids_on(voxels) if header.is_physical else ())]
        # For micrometres, the checks go further, and estimate the spacing.
        is_stuck = grids[0] is None and stated.unit != MICROMETRE
        if is_stuck and is_outside(tree, image.voxels.shape):
            raise LocatedError(
                path,
                f"holds lengths by {header.basis}, but the size of its image's voxels is not "
                "known; fill in the spacing columns",
            )
        grids += mirrored(grids[0], tree)
        # Headers are copied from file to file, and may name a unit where the numbers are voxels.
        if units is None:
            grids.append(None)
        placements = [Placement.on(grid, flip_y) for grid in dict.fromkeys(grids)]
        best = best_placement(tree, placements, image.voxels)
        is_guess = lacks_step and not stated.grid and best.unit and tree.points[:, 0].any()
        if is_guess and tree.length and not is_on_signal(tree, best, image.voxels):
            raise LocatedError(
                path,
                "holds lengths, but the step between its image's planes is not known; "
                "fill in the spacing columns",
            )
    if best.unit is None and placements[0].unit not in (None, Grid().sizes):
        log.warning(
            "%s: is read in voxels, as only then does it lie on the signal, "
            "though %s says otherwise",
            *(path, header.basis or "its header"),
        )
    return best
