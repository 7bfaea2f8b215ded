"""The contract that every network keeps. A new one joins by a line in NETWORKS."""

import copy
import io
from functools import partial
from typing import get_args

import onnxruntime
import pytest
import torch
from jsonargparse import ArgumentParser
from torch import nn

from neurolight.errors import InputError
from neurolight.inference.export import export_onnx
from neurolight.losses import DiceCrossEntropy, VoxelSimilarity, foreground_logit
from neurolight.networks import (
    DSN3D,
    DDeep3M,
    LinkNet3D,
    MKFNet,
    Network,
    PSPNet,
    UNet2D,
    UNet3D,
    UNetPlus,
    VoxResNet,
    WaveUNet,
    fast_layout,
    safe_convolutions,
    to_fast_layout,
)
from neurolight.networks.packing import packed_channels
from neurolight.networks.waveunet import Structure

NETWORKS = {
    "UNet3D": partial(UNet3D, width=4, levels=2),
    **{name: partial(WaveUNet, structure=name, levels=2) for name in get_args(Structure)},
    "DIDn-db4-concatenated": partial(WaveUNet, wavelet="db4", levels=2, concatenate=True),
    "VoxResNet": partial(VoxResNet, width=4),
    "DSN3D": partial(DSN3D, width=4),
    "DDeep3M": partial(DDeep3M, width=4, dilations=(1, 5)),
    "DDeep3M-3-slices": partial(DDeep3M, slices=3, width=4, dilations=(1,)),
    "LinkNet3D": partial(LinkNet3D, width=8),
    "MKFNet": partial(MKFNet, width=4, levels=2),
    "UNetPlus": partial(UNetPlus, width=4, levels=2, dropout=0.0),
    "UNet2D": partial(UNet2D, width=4, levels=2),
    "PSPNet": partial(
        PSPNet, encoder="resnet18", weights=None, output_stride=4, width=8, dropout=0.0
    ),
}


@pytest.fixture(params=NETWORKS)
def build(request):
    torch.manual_seed(0)
    return NETWORKS[request.param]


@pytest.fixture
def network(build):
    return build()


def batch(network, multiples=(2, 3, 4)):
    """Unequal sides, and a depth of 2 at the bottom, where bfloat16 convolutions are faulty."""
    size = [step * k for step, k in zip(network.size_multiple, multiples, strict=False)]
    return torch.randn(2, network.in_channels, *size)


def training_loss(network, images):
    outputs = network.weighted_logits(network.encode(images))
    return sum(weight * DiceCrossEntropy()(logits, images > 1) for weight, logits in outputs)


def weight_gradients(network, images, dtype=torch.float32):
    with (
        torch.autocast("cpu", enabled=dtype == torch.bfloat16),
        safe_convolutions(),
        packed_channels(),
    ):
        loss = training_loss(network, images)
    weights = [parameter for parameter in network.parameters() if parameter.ndim > 1]
    return torch.autograd.grad(loss, weights)


def test_logits_have_two_channels_and_the_images_size(network):
    images = batch(network)
    assert network(images).shape == (2, 2, *images.shape[2:])


def test_channel_counts_are_settings(build):
    network = build(in_channels=3, out_channels=1)
    images = batch(network)
    assert images.shape[1] == 3
    assert network(images).shape == (2, 1, *images.shape[2:])


def test_the_smallest_size_is_taken(network):
    images = batch(network, (1, 1, 1))[:1]
    assert network.eval()(images).shape[2:] == network.size_multiple


def test_a_wrong_size_is_told_what_to_pad_to(network):
    images = batch(network)
    with pytest.raises(InputError) as error:
        network(images[..., 1:])
    assert f"pad to {tuple(images.shape[2:])}" in str(error.value)


def test_a_wrong_rank_or_channel_count_is_refused(network):
    images = batch(network)
    for wrong in (images[:, :, 0], torch.cat([images, images], dim=1)):
        with pytest.raises(InputError, match=r"batches of \(N, 1, "):
            network(wrong)


@pytest.mark.parametrize("name", ["in_channels", "out_channels", "width"])
def test_a_count_of_zero_is_refused(build, name):
    with pytest.raises(InputError, match=f"{name} is 0"):
        build(**{name: 0})


def test_the_bottleneck_is_the_last_feature_and_decodes_to_the_logits(network):
    images = batch(network)
    features = network.encode(images)
    assert features[-1].shape[1] == network.code_channels
    assert features[-1].shape[-1] == min(feature.shape[-1] for feature in features)
    assert torch.equal(network.decode(features), network(images))


def test_the_supervised_logits_are_full_size_and_the_main_ones_first(network):
    images = batch(network)
    (weight, main), *others = network.weighted_logits(network.encode(images))
    assert weight == 1
    assert torch.equal(main, network(images))
    assert all(logits.shape == main.shape for _, logits in others)


def test_every_parameter_gets_a_gradient(network):
    training_loss(network, batch(network)).backward()
    for name, parameter in network.named_parameters():
        assert parameter.grad is not None, name
        # Batch normalisation cancels a bias before it.
        assert parameter.grad.any() or name.endswith("bias"), name


def test_vcv_rl_reaches_the_encoder_through_the_bottleneck(network):
    similarity, images = VoxelSimilarity(anchors=8, width=8), batch(network)
    similarity.attach(network.code_channels)
    features = network.encode(images)
    similarity(features[-1], network.decode(features), images > 1).backward()
    assert next(network.parameters()).grad.any()


def test_the_fast_layout_is_kept_and_changes_no_value(network):
    images = batch(network)
    expected = network(images)
    layout = fast_layout(images.ndim)
    features = to_fast_layout(network).encode(images.to(memory_format=layout))
    assert all(x.is_contiguous(memory_format=layout) for x in features)
    torch.testing.assert_close(network.decode(features), expected, atol=1e-4, rtol=1e-4)


def test_bfloat16_gradients_point_where_float32s_do(network):
    images = batch(to_fast_layout(network))
    exact = weight_gradients(network, images)
    fast = weight_gradients(network, images, torch.bfloat16)
    # Rounding flips ReLUs and pooling choices, so only direction and size can agree.
    for a, b in zip(exact, fast, strict=True):
        assert torch.cosine_similarity(a.flatten(), b.flatten(), dim=0) > 0.75
        assert b.norm() == pytest.approx(a.norm(), rel=0.25)


def test_saved_weights_load_safely_into_a_new_network(build, network):
    images = batch(network)
    network(images)
    file = io.BytesIO()
    torch.save(network.state_dict(), file)
    file.seek(0)
    loaded = build()
    loaded.load_state_dict(torch.load(file, weights_only=True))
    assert torch.equal(loaded.eval()(images), network.eval()(images))


def test_a_copy_is_equal_and_independent(network):
    images = batch(network)
    expected = network(images)
    twin = copy.deepcopy(network)
    for parameter in network.parameters():
        nn.init.zeros_(parameter)
    assert torch.equal(twin(images), expected)


def test_the_constructor_is_the_config_schema(build, network):
    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument("--network", type=Network)
    path = f"neurolight.networks.{build.func.__name__}"
    config = parser.parse_object({"network": {"class_path": path, "init_args": build.keywords}})
    assert repr(parser.instantiate(config).network) == repr(network)


@pytest.mark.slow
def test_onnx_runtime_gives_its_probabilities(network, tmp_path):
    images = batch(network, (1, 2, 3))
    for norm in network.modules():
        norm.momentum = 1.0
    network(images)  # with a fresh norm's statistics the output would be nearly constant
    export_onnx(tmp_path / "net.onnx", to_fast_layout(network), images.shape[2:], {})
    session = onnxruntime.InferenceSession(tmp_path / "net.onnx")
    (theirs,) = session.run(["probability"], {"image": images[:1].numpy()})
    ours = foreground_logit(network.eval()(images[:1])).sigmoid().detach()
    assert (torch.from_numpy(theirs) - ours).abs().max() < min(2e-4, ours.std() / 50)
