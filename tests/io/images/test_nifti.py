import gzip

import nibabel
import numpy as np
import pytest

from neurolight import InputError
from neurolight.io import read_image

XYZ = np.arange(5 * 4 * 3, dtype=">i2").reshape(5, 4, 3)


def test_x_comes_first_millimetres_are_converted_and_the_slope_applied(tmp_path):
    nifti = nibabel.Nifti1Image(XYZ, np.diag([0.0003, 0.0004, 0.002, 1]))
    nifti.header.set_xyzt_units("mm")
    nifti.header.set_slope_inter(0.5, 1)
    nibabel.save(nifti, tmp_path / "a.nii.gz")
    image = read_image(tmp_path / "a.nii.gz")
    assert image.spacing == (2, 0.4, 0.3)
    assert (image.voxels.shape, image.voxels[2, 1, 4]) == ((3, 4, 5), XYZ[4, 1, 2] / 2 + 1)


def test_a_fourth_axis_is_time(tmp_path):
    nibabel.save(nibabel.Nifti1Image(np.stack([XYZ, XYZ], -1), np.eye(4)), tmp_path / "a.nii")
    with pytest.raises(InputError, match="2 time points"):
        read_image(tmp_path / "a.nii")


def test_a_wrong_checksum_is_damage(tmp_path):
    nibabel.save(nibabel.Nifti1Image(np.zeros((40, 40, 40), "f4"), np.eye(4)), tmp_path / "a.nii")
    packed = bytearray(gzip.compress((tmp_path / "a.nii").read_bytes(), compresslevel=0))
    packed[9000] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(packed)
    with pytest.raises(InputError, match="CRC"):
        read_image(tmp_path / "a.nii.gz")
