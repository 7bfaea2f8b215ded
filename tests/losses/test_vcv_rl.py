import pytest
import torch
from torch import nn
from torch.nn import functional as F
from torch.overrides import TorchFunctionMode

from neurolight import InputError
from neurolight.losses import VoxelSimilarity
from neurolight.losses.vcv_rl import features_at, sum_of_features

SIZE = (8, 16, 16)

sizes = pytest.mark.parametrize(
    ("coarse", "size"),
    [
        ((2, 3, 4), (16, 24, 32)),
        ((1, 2, 3), (16, 32, 48)),
        ((5, 2, 2), (5, 32, 32)),
        ((3, 4), (7, 9)),
    ],
)


def attached(channels=4, **settings):
    torch.manual_seed(0)
    loss = VoxelSimilarity(**{"anchors": 16, "width": 8} | settings)
    loss.attach(channels)
    return loss


def batch(seed=0, channels=4):
    torch.manual_seed(seed)
    features = torch.randn(2, channels, 2, 4, 4, requires_grad=True)
    return features, torch.randn(2, 1, *SIZE), torch.rand(2, 1, *SIZE) < 0.2


def projector_input(loss, *arguments):
    """As (class, anchor or partner, pair, channel)."""
    seen = []
    loss.projector.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    loss(*arguments)
    return seen[0].view(2, 2, loss.anchors, -1)


def class_means(features, members):
    whole = F.interpolate(features.detach(), SIZE, mode="trilinear").movedim(1, -1)
    return torch.stack([whole[mask[:, 0]].mean(dim=0) for mask in members])


def test_the_loss_and_its_gradient_are_equations_1_and_2_with_the_stop_gradient():
    loss, (features, logits, label) = attached(), batch()
    pairs = []
    loss.projector.register_forward_hook(lambda *call: pairs.append(call[2]))
    value = loss(features, logits, label)
    f = pairs[0].view(2, 2, 16, -1)
    h = loss.predictor(pairs[0]).view_as(f)

    def one_way(c, j, k):
        return (1 - F.cosine_similarity(h[c, j], f[c, k].detach())) / 2

    expected = sum((one_way(c, 0, 1) / 2 + one_way(c, 1, 0) / 2).mean() for c in (0, 1))
    torch.testing.assert_close(value, expected)
    gradients = (torch.autograd.grad(x, features, retain_graph=True) for x in (value, expected))
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize(("sampling", "share"), [("random", 0), ("hybrid", 0.5), ("hard", 1)])
def test_anchors_are_of_their_class_across_cubes_and_hard_as_asked(sampling, share):
    label = torch.rand(2, 1, *SIZE) < 0.5
    wrong, ignore = torch.rand(label.shape) < 0.01, torch.rand(label.shape) < 0.3
    cube = torch.arange(2).view(2, 1, 1, 1, 1).expand_as(label)
    features = torch.cat([label, wrong, ignore, cube], dim=1).float()
    loss = attached(anchors=400, sampling=sampling, descriptor="none")
    drawn = projector_input(loss, features, (label ^ wrong).float() - 0.5, label, ignore)
    assert drawn[0, ..., 0].max() == 0
    assert drawn[1, ..., 0].min() == 1
    assert drawn[:, 0, :, 1].mean() == pytest.approx(share, abs=0.03)
    assert not drawn[..., 2].any()
    assert drawn[..., 3].mean() == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("descriptor", ["relaxed", "strict"])
def test_the_first_descriptors_are_the_plain_means_and_serve_as_partners(descriptor):
    loss, (features, logits, label) = attached(descriptor=descriptor, anchors=200), batch()
    drawn = projector_input(loss, features, logits, label)
    counts = ((logits > 0) == label) | (descriptor == "relaxed")
    torch.testing.assert_close(
        loss.descriptors, class_means(features, [~label & counts, label & counts])
    )
    is_descriptor = (drawn == loss.descriptors[:, None, None]).all(dim=-1).float()
    assert is_descriptor.mean(dim=(0, 2)).tolist() == pytest.approx([0, 0.5], abs=0.08)


@pytest.mark.parametrize(
    ("momentum", "progress", "kept"),
    [(True, 0, 1), (True, 1 / 3, 0.75), (True, 1, 0), (False, 0, 0)],
)
def test_momentum_follows_the_cosine(momentum, progress, kept):
    loss = attached(descriptor="relaxed", momentum=momentum)
    loss(*batch())
    before, (features, logits, label) = loss.descriptors.clone(), batch(seed=1)
    loss(features, logits, label, progress=progress)
    expected = kept * before + (1 - kept) * class_means(features, [~label, label])
    torch.testing.assert_close(loss.descriptors, expected)


@pytest.mark.parametrize("sampling", ["random", "hard", "hybrid"])
@pytest.mark.parametrize("foreground", [0, 1, 4096])
@pytest.mark.parametrize("all_ignored", [False, True])
def test_empty_and_tiny_pools_give_every_parameter_a_finite_gradient(
    sampling, foreground, all_ignored
):
    loss, (features, _, label) = attached(sampling=sampling), batch()
    label = (torch.arange(4096) < foreground).view_as(label)
    value = loss(features, label.float() - 0.5, label, torch.full_like(label, all_ignored))
    assert (value == 0) == all_ignored
    assert all(
        g.isfinite().all() for g in torch.autograd.grad(value, [features, *loss.parameters()])
    )
    assert loss.descriptors.isfinite().all()


def test_a_class_that_a_batch_lacks_keeps_its_descriptor():
    loss, (features, logits, label) = attached(momentum=False), batch()
    loss(features, logits, label)
    before = loss.descriptors[1].clone()
    loss(features + 1, logits, torch.zeros_like(label))
    assert torch.equal(loss.descriptors[1], before)


def test_no_tensor_is_as_large_as_the_upsampled_features():
    sizes = []

    class Watch(TorchFunctionMode):
        def __torch_function__(self, func, types, args=(), kwargs=None):
            output = func(*args, **kwargs or {})
            sizes.append(output.numel() if isinstance(output, torch.Tensor) else 0)
            return output

    loss, (features, logits, label) = attached(channels=128), batch(channels=128)
    with Watch():
        loss(features, logits, label)
    assert 0 < max(sizes) <= 3 * label.numel()


def test_the_spread_shows_a_collapse():
    loss, (features, logits, label) = attached(), batch()
    loss(features, logits, label)
    assert loss.figures["embedding_spread"] > 0.8
    nn.init.zeros_(loss.projector[-1].weight)
    nn.init.ones_(loss.projector[-1].bias)
    loss(features, logits, label)
    assert loss.figures["embedding_spread"] < 0.01


@pytest.mark.parametrize("settings", [{"anchors": 0}, {"weight": -1}, {"descriptor_share": 2}])
def test_a_senseless_setting_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        VoxelSimilarity(**settings)


def features_and_their_upsampling(coarse, size):
    torch.manual_seed(0)
    features = torch.randn(3, 6, *coarse, dtype=torch.float64, requires_grad=True)
    whole = F.interpolate(features, size, mode="trilinear" if len(size) == 3 else "bilinear")
    return features, whole.movedim(1, -1)


@sizes
def test_features_at_voxels_and_their_gradients_equal_the_plain_way(coarse, size):
    features, whole = features_and_their_upsampling(coarse, size)
    table = whole.flatten(0, -2)
    voxels = torch.cat([torch.randint(len(table), (200,)), torch.tensor([0, len(table) - 1])])
    ours, plain = features_at(features, size, voxels), table[voxels]
    torch.testing.assert_close(ours, plain)
    torch.testing.assert_close(
        *(torch.autograd.grad(x.sin().sum(), features) for x in (ours, plain))
    )


@sizes
def test_sums_over_masks_equal_the_plain_way(coarse, size):
    features, whole = features_and_their_upsampling(coarse, size)
    masks = torch.rand(2, 3, *size) < 0.3
    plain = torch.stack([whole[mask].sum(dim=0) for mask in masks])
    torch.testing.assert_close(sum_of_features(features, masks), plain)
