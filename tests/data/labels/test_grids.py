from pathlib import Path

import numpy as np
import pytest

from neurolight.data.labels.grids import on_image_grid
from neurolight.errors import InputError
from neurolight.io import Image
from neurolight.io.geometry import WorldPlacement


def test_another_tools_output_that_lies_elsewhere_is_refused():
    voxels = np.zeros((4, 5, 6), np.uint8)
    image, output = (
        Image(voxels, placement=WorldPlacement.at((0, 10, x), (2, 1, 1), "um")) for x in (10, 13)
    )
    with pytest.raises(InputError, match="by up to 3 voxels; resample it"):
        on_image_grid(Path("output.nii"), output, Path("image.nii"), image)
