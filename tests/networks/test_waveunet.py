import pytest
import torch

from neurolight.errors import InputError
from neurolight.losses import foreground_logit
from neurolight.networks import WaveUNet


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
    assert foreground_logit(logits).sigmoid().mean().item() == pytest.approx(0.05, abs=0.01)


def test_weights_that_a_shallow_cube_cannot_train_start_at_zero():
    network = WaveUNet()
    network(torch.randn(2, 1, 16, 48, 48)).square().sum().backward()
    kernels = [layer.weight for layer in network.modules() if isinstance(layer, torch.nn.Conv3d)]
    untrained = torch.cat([w[:, :, w.grad.abs().sum((0, 1, 3, 4)) == 0].flatten() for w in kernels])
    assert len(untrained) > 0
    assert not untrained.any()
