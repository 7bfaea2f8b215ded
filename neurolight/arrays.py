"""Names for the arrays that the packages hand to each other. Axes are (z, y, x) or (y, x)."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Volume: TypeAlias = NDArray[Any]
"""Intensities or probabilities of any real dtype, in 3D or 2D."""

Mask: TypeAlias = NDArray[np.bool_]

Floats: TypeAlias = NDArray[np.float64]
Float32Array: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.int64]

Points: TypeAlias = NDArray[np.float64]
"""Positions, (N, 3), as (z, y, x). A voxel's centre is at its integer index; in 2D, z is 0."""

Spacing: TypeAlias = tuple[float, ...]
"""A voxel's size in micrometres, one value for each axis of its volume."""
