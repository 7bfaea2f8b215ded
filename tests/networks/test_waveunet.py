import numpy as np
import pytest
import pywt
import torch
from torch.nn import functional as F

from neurolight.errors import InputError
from neurolight.losses import foreground_logit
from neurolight.networks import WaveUNet
from neurolight.networks.waveunet import dual_structure


@pytest.mark.parametrize(
    ("structure", "concatenate", "count"),
    [
        ("PU", None, 166_402),
        ("PDc", None, 204_542),
        ("ScIn", None, 204_542),
        ("DDc", None, 204_542),
        ("DIn", None, 203_122),
        ("DI", None, 166_402),
        ("DIDn", None, 166_402),
        ("DI", True, 203_122),
        ("DIDn", True, 203_122),
        ("DIn", False, 166_402),
    ],
)
def test_parameter_counts_are_the_authors(structure, concatenate, count):
    network = WaveUNet(structure, concatenate=concatenate)
    assert sum(parameter.numel() for parameter in network.parameters()) == count


def logits(structure, **options):
    torch.manual_seed(0)
    return WaveUNet(structure, levels=2, **options)(torch.randn(2, 1, 8, 8, 8))


def test_didn_is_di_with_shrinkage():
    assert torch.equal(logits("DIDn", shrink_threshold=0), logits("DI"))
    assert not torch.allclose(logits("DIDn"), logits("DI"))


@pytest.mark.parametrize("structure", ["PU", "PDc", "ScIn", "DDc", "DIn", "DI", "DIDn"])
def test_the_wavelet_matters_only_where_the_way_down_is_a_transform(structure):
    same = torch.equal(logits(structure, wavelet="db2"), logits(structure))
    assert same != structure.startswith("D")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "didn"}, "did you mean 'DIDn'"),
        ({"wavelet": "harr"}, "did you mean 'haar'"),
        ({"levels": 0}, "levels is 0"),
        ({"shrink_threshold": -1}, "shrink_threshold is -1"),
        ({"shrink_threshold": float("nan")}, "shrink_threshold is nan"),
    ],
)
def test_a_bad_setting_is_named(options, message):
    with pytest.raises(InputError, match=message):
        WaveUNet(**options)


@pytest.mark.parametrize("out_channels", [1, 2])
def test_it_starts_by_calling_foreground_rare(out_channels):
    logits = WaveUNet(out_channels=out_channels)(torch.randn(2, 1, 16, 16, 16))
    assert foreground_logit(logits).sigmoid().mean().item() == pytest.approx(0.02, abs=0.005)


def test_weights_that_a_shallow_cube_cannot_train_start_at_zero():
    network = WaveUNet()
    network(torch.randn(2, 1, 16, 48, 48)).square().sum().backward()
    kernels = [layer.weight for layer in network.modules() if isinstance(layer, torch.nn.Conv3d)]
    untrained = torch.cat([w[:, :, w.grad.abs().sum((0, 1, 3, 4)) == 0].flatten() for w in kernels])
    assert len(untrained) > 0
    assert not untrained.any()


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
