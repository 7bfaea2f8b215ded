"""A network as an ONNX file, with all that is needed to use it elsewhere."""

import json
import warnings
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from neurolight import __version__
from neurolight.atomic import writing
from neurolight.errors import InputError
from neurolight.losses import foreground_logit
from neurolight.progress import silenced

FORMAT = 2
"""Of the metadata."""


class _Probability(nn.Module):
    """Holds a module's layers and calls its `forward`. A `LightningModule` cannot be traced."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.layers, self._forward = nn.ModuleList(module.children()), module.forward

    def forward(self, image: Tensor) -> Tensor:
        return foreground_logit(self._forward(image)).sigmoid()


def export_onnx(
    path: Path,
    network: nn.Module,
    tile: Sequence[int],
    metadata: Mapping[str, Any],
    *,
    channels: int = 1,
    overwrite: bool = False,
) -> None:
    """Write the graph from a normalised `image` to its `probability`.

    Both are float32, of the shapes (1, channels, *tile) and (1, 1, *tile).

    Args:
        network: It is left on the CPU, in evaluation mode.
        metadata: Each value is stored as JSON.
    """
    if find_spec("onnxscript") is None:
        raise InputError(
            "ONNX export is not installed; in neurolight's clone, pip install '.[onnx]'"
        )
    model = _Probability(network.cpu().eval()).eval()
    with (
        writing(path, overwrite=overwrite) as draft,
        silenced("torch.onnx", "onnxscript", "onnx_ir"),
    ):
        try:
            with warnings.catch_warnings(action="ignore"), torch.no_grad():
                # Left to itself, torch 2.8 would go on with one side of a data-dependent branch.
                program = torch.onnx.export(
                    torch.export.export(model, (torch.empty(1, channels, *tile),), strict=False),
                    input_names=["image"],
                    output_names=["probability"],
                    dynamo=True,
                    verbose=False,
                )
        except InputError:
            raise
        except Exception as error:
            first = error.__cause__ or error
            cause = str(first).strip().partition("\n")[0] or type(first).__name__
            name = type(getattr(network, "network", network)).__name__
            raise InputError(f"{name} cannot be written as ONNX: {cause}") from error
        assert program is not None
        # The exporter notes each node's source file, with the paths of the machine that ran it.
        for node in program.model.graph.all_nodes():
            node.metadata_props.clear()
        stored = {"format": FORMAT, "neurolight": __version__, **metadata}
        program.model.metadata_props.update({k: json.dumps(v) for k, v in stored.items()})
        program.save(draft, external_data=False)
