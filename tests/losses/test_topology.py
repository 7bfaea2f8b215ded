import pytest
import torch
from monai.losses.cldice import soft_skel

from neurolight import InputError
from neurolight.losses import ClDice, DiceCrossEntropy, SkeletonRecall
from neurolight.losses.topology import soft_skeleton


@pytest.mark.parametrize("shape", [(9, 14), (5, 8, 11), (1, 6, 6)])
def test_the_soft_skeleton_is_monais(shape):
    x = torch.rand(2, 1, *shape, generator=torch.Generator().manual_seed(0))
    for image in x, (x > 0.2).float():
        torch.testing.assert_close(soft_skeleton(image, 3), soft_skel(image, 3))


@pytest.mark.parametrize("kind", [ClDice, SkeletonRecall])
def test_a_lost_twig_costs_more_than_as_many_voxels_of_a_trunks_bark(kind):
    label = torch.zeros(1, 1, 24, 40)
    label[..., 2:9, :], label[..., 16, :] = 1, 1
    no_twig, no_bark = label.clone(), label.clone()
    no_twig[..., 16, :], no_bark[..., 2, :] = 0, 0
    twig, bark = (20 * (2 * mask - 1) for mask in (no_twig, no_bark))
    plain = DiceCrossEntropy()
    assert plain(twig, label) == pytest.approx(plain(bark, label))
    assert kind()(twig, label) > kind()(bark, label) + 0.2
    assert kind(weight=0)(twig, label) == plain(twig, label)


@pytest.mark.parametrize("settings", [{"weight": -1}, {"weight": float("nan")}, {"depth": 0}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        ClDice(**settings)
