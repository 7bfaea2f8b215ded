import pytest
import segmentation_models_pytorch as smp
import timm
import torch
import torchvision
from safetensors.torch import save_file

from neurolight import InputError
from neurolight.networks import PSPNet
from neurolight.networks.pretrained import without_pretrained


@pytest.fixture
def no_hub(monkeypatch):
    def refuse(*args, **kwargs):
        raise ConnectionError

    monkeypatch.setattr(smp.encoders, "hf_hub_download", refuse)
    monkeypatch.setattr(timm.models._builder, "load_pretrained", refuse)


@pytest.mark.parametrize(
    ("encoder", "depth", "stride"),
    [
        ("efficientnet-b0", 3, 8),
        ("efficientnet-b0", 5, 16),
        ("resnet101", 3, 4),
        ("resnet18", 5, 8),
        ("tu-resnet18", 2, 1),
        ("tu-resnet18", 5, 32),
        ("tu-efficientnet_b0", 3, 2),
    ],
)
def test_it_predicts_at_the_stride_asked_for_and_trains_every_parameter(encoder, depth, stride):
    network = PSPNet(encoder, weights=None, depth=depth, output_stride=stride, width=8)
    images = torch.randn(2, 1, 64, 96)
    assert network.encode(images)[-1].shape[2:] == (64 // stride, 96 // stride)
    logits = network(images)
    assert logits.shape == (2, 2, 64, 96)
    logits.sum().backward()
    assert all(p.grad is not None for p in network.parameters() if p.requires_grad)


def test_stages_that_smp_carries_unused_are_gone():
    stock = smp.PSPNet("resnet34", encoder_weights=None, in_channels=1, classes=2)
    stock(torch.randn(2, 1, 32, 32)).sum().backward()
    used = sum(p.numel() for p in stock.parameters() if p.grad is not None)
    assert sum(p.numel() for p in PSPNet("resnet34", weights=None).parameters()) == used < 2e6


@pytest.mark.parametrize("encoder", ["resnet18", "tu-resnet18"])
@pytest.mark.parametrize(("name", "save"), [("w.pth", torch.save), ("w.safetensors", save_file)])
def test_with_weights_from_a_file_it_sees_grey_as_the_classifier_does(
    encoder, name, save, tmp_path
):
    classifier = torchvision.models.resnet18().eval()
    save(classifier.state_dict(), tmp_path / name)
    network = PSPNet(encoder, weights=str(tmp_path / name), output_stride=8).eval()
    grey = torch.randn(1, 1, 32, 32)
    expected = torch.nn.Sequential(*list(classifier.children())[:6])(grey.repeat(1, 3, 1, 1))
    torch.testing.assert_close(network.encode(grey)[-1], expected, atol=1e-4, rtol=1e-4)


def test_a_wrong_file_is_refused(tmp_path):
    torch.save({"conv1.weight": torch.zeros(64, 3, 7, 7)}, tmp_path / "part.pth")
    (tmp_path / "text.pth").write_text("no weights")
    for name, message in ("part", "has no bn1.weight"), ("text", "damaged"), ("none", "no such"):
        with pytest.raises(InputError, match=message):
            PSPNet("resnet18", weights=str(tmp_path / f"{name}.pth"))


@pytest.mark.usefixtures("no_hub")
@pytest.mark.parametrize("encoder", ["efficientnet-b0", "tu-resnet18.a1_in1k"])
def test_a_failed_download_is_an_error_unless_a_checkpoint_will_fill_the_network(encoder):
    with pytest.raises(InputError, match=r"cannot be downloaded.*model\.network\.weights"):
        PSPNet(encoder)
    with without_pretrained():
        assert PSPNet(encoder).code_channels


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"encoder": "efficientnet_b0"}, "did you mean 'efficientnet-b0'"),
        ({"depth": 2, "output_stride": 8}, "raise depth"),
        ({"encoder": "vgg11", "depth": 5, "output_stride": 8}, "does not take these settings"),
    ],
)
def test_a_mistake_is_explained(settings, message):
    with pytest.raises(InputError, match=message):
        PSPNet(weights=None, **settings)
