import pytest
import torch

from neurolight.errors import InputError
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
