"""The threshold of a volume that comes without one."""

import numpy as np
from skimage.filters import threshold_otsu

from neurolight.arrays import Volume


def find_threshold(stack: Volume) -> float:
    """Otsu's threshold."""
    return float(threshold_otsu(stack[np.isfinite(stack)]))
