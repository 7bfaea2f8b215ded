import numpy as np
import pytest
import pywt
import torch
from torch.nn import functional as F

from neurolight.networks.dual_structures import dual_structure


@pytest.fixture
def feature():
    torch.manual_seed(0)
    return torch.randn(2, 3, 4, 6, 8, dtype=torch.float64)


def down_and_up(structure, feature, wavelet="haar"):
    down, up = (way.double() for way in dual_structure(structure, 3, wavelet, 0.25))
    return up(down(feature), feature)


def test_pu_keeps_each_blocks_maximum_in_its_place(feature):
    maxima = F.interpolate(F.max_pool3d(feature, 2), scale_factor=2)
    assert torch.equal(down_and_up("PU", feature), feature * (feature == maxima))


@pytest.mark.parametrize("wavelet", ["haar", "db4", "ch4.4"])
def test_di_loses_nothing(feature, wavelet):
    torch.testing.assert_close(down_and_up("DI", feature, wavelet), feature)


@pytest.mark.parametrize("wavelet", ["haar", "db2"])
def test_didn_is_pywavelets_hard_threshold_on_the_high_bands(feature, wavelet):
    transform = {"wavelet": wavelet, "mode": "periodization", "axes": (2, 3, 4)}
    bands = pywt.dwtn(feature.numpy(), **transform)
    shrunk = {key: pywt.threshold(band, 0.25, "hard") for key, band in bands.items()}
    expected = pywt.idwtn(shrunk | {"aaa": bands["aaa"]}, **transform)
    np.testing.assert_allclose(down_and_up("DIDn", feature, wavelet), expected, atol=1e-12)


def test_interpolation_aligns_the_corners():
    _, up = dual_structure("DIn", 1, "haar", 0.25)
    fine = up(torch.tensor([0.0, 3.0]).view(1, 1, 1, 1, 2), torch.zeros(1, 1, 2, 2, 4))
    assert fine[0, 0, 0, 0].tolist() == pytest.approx([0, 1, 2, 3])
