"""segmentation-models-pytorch's PSPNet, made fit for thin neurites (Nourollah et al.)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from neurolight.errors import InputError, require_fraction, suggest
from neurolight.networks.network import Network, check_counts, start_at_background
from neurolight.networks.pretrained import load_encoder, wants_pretrained

_FINEST_DILATED = 8


class PSPNet(Network):
    """A 2D encoder, then averages over 1, 2, 3 and 6 bins a side, then one convolution.

    Args:
        encoder: A name of smp's, such as efficientnet-b0 or resnet101, or tu- and one of timm's.
        weights: The encoder's: `imagenet` from the Hugging Face Hub, a file, or none.
        depth: How many of the encoder's five stages are used. Each halves the size.
        output_stride: Pixels between two predictions. Down to 8 it is reached by dilating the
            late stages, and below that by enlarging the image.
        in_channels: Channels of the image.
        out_channels: Channels of the logits.
        width: Channels after the pyramid.
        dropout: The share of those that is dropped in training.
    """

    sees_whole_tile = True

    def __init__(
        self,
        encoder: str = "efficientnet-b0",
        *,
        weights: str | None = "imagenet",
        depth: Literal[2, 3, 4, 5] = 3,
        output_stride: Literal[1, 2, 4, 8, 16, 32] = 2,
        in_channels: int = 1,
        out_channels: int = 2,
        width: int = 512,
        dropout: float = 0.2,
    ) -> None:
        check_counts("PSPNet", in_channels=in_channels, out_channels=out_channels, width=width)
        require_fraction("model.network", dropout=dropout)
        if output_stride > 2**depth:
            raise InputError(
                f"PSPNet: output_stride is {output_stride}, but {depth} stages reach only "
                f"{2**depth}; lower it, or raise depth"
            )
        weights = weights if wants_pretrained.get() else None
        stride = min(2**depth, max(output_stride, _FINEST_DILATED))
        model = _build(
            encoder,
            from_hub=weights == "imagenet",
            encoder_depth=depth,
            in_channels=in_channels,
            classes=out_channels,
            psp_out_channels=width,
            psp_dropout=dropout,
            upsampling=output_stride,
            **({"output_stride": stride} if stride < 2**depth else {}),
        )
        super().__init__(
            in_channels=in_channels,
            code_channels=model.encoder.out_channels[-1],
            size_multiple=(output_stride,) * 2,
        )
        self.zoom = stride // output_stride
        self.encoder, self.decoder = model.encoder, model.decoder
        # smp's own up-sampling aligns the corners, which shifts a prediction by up to a stride.
        up = nn.Upsample(scale_factor=output_stride, mode="bilinear")
        self.head = nn.Sequential(model.segmentation_head[0], up)
        start_at_background(model.segmentation_head[0].bias)
        _drop_unused(self.encoder, torch.zeros(1, in_channels, 64, 64))
        if weights not in (None, "imagenet"):
            load_encoder(self.encoder, Path(weights))

    def encode(self, images: Tensor) -> list[Tensor]:
        if self.zoom > 1:
            images = F.interpolate(images, scale_factor=self.zoom, mode="bilinear")
        return list(self.encoder(images)[1:])

    def decode(self, features: Sequence[Tensor]) -> Tensor:
        return self.head(self.decoder(features))


def _build(encoder: str, *, from_hub: bool, **settings: Any) -> Any:
    # smp takes seconds to import, which no other network should pay.
    import segmentation_models_pytorch as smp
    import timm

    from_timm = encoder.startswith("tu-")
    known = [*smp.encoders.get_encoder_names(), *(f"tu-{name}" for name in timm.list_models())]
    if (encoder.partition(".")[0] if from_timm else encoder) not in known:
        raise InputError(f"PSPNet has no encoder {encoder!r}; {suggest(encoder, known)}")
    try:
        model = smp.PSPNet(encoder, encoder_weights=None, **settings)
    except (ValueError, TypeError, RuntimeError, AssertionError, NotImplementedError) as error:
        raise InputError(f"PSPNet: {encoder} does not take these settings ({error})") from error
    if not from_hub:
        return model
    try:
        return smp.PSPNet(encoder, encoder_weights=from_timm or "imagenet", **settings)
    except Exception as error:  # the hub's client and its HTTP library raise their own
        raise InputError(
            f"the ImageNet weights of {encoder} cannot be downloaded ({type(error).__name__}); "
            "set model.network.weights to a file of them, or to null for a random start"
        ) from error


def _drop_unused(encoder: nn.Module, probe: Tensor) -> None:
    """Remove the layers beyond the last stage that is used, which DDP would reject."""
    layers = {
        name: layer for name, layer in encoder.named_modules() if [*layer.parameters(recurse=False)]
    }
    called: set[nn.Module] = set()
    hooks = [layer.register_forward_hook(lambda m, *_: called.add(m)) for layer in layers.values()]
    with torch.enable_grad():
        encoder.eval()(probe)[-1].sum().backward()
    for hook in hooks:
        hook.remove()
    for name, layer in layers.items():
        if layer not in called and all(p.grad is None for p in layer.parameters()):
            encoder.set_submodule(name, nn.Identity())
    # Some encoders run their late stages and discard the output. Those can only be frozen.
    for parameter in encoder.parameters():
        parameter.requires_grad_(parameter.grad is not None)
    encoder.train().zero_grad()
