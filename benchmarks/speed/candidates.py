"""Other ways to a faster prediction, on one tile. The peer is our own dense path."""

from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from io import StringIO
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import onnxruntime
import torch
from onnxruntime import quantization
from torch import nn
from torch.nn.utils import fuse_conv_bn_eval

from benchmarks.speed.prediction import masks_dice
from benchmarks.speed.timing import Bench, Row
from neurolight.arrays import Volume
from neurolight.inference.export import export_onnx
from neurolight.io import Image
from neurolight.progress import silenced
from neurolight.runs import Run, load_run

TILE = (16, 272, 272)
"""The default tile of `waveunet`."""


def for_fast_prediction(bench: Bench) -> Iterator[Row]:
    image = bench.around_the_neuron(TILE)
    plain, folded, pruned = (load_run(bench.run, {"trainer.accelerator": "cpu"}) for _ in range(3))
    _fold_norms(folded.model.eval())
    for layer in pruned.model.network.modules():
        if isinstance(layer, nn.Conv3d):
            layer.weight.data *= layer.weight.abs() > layer.weight.abs().median()
    with TemporaryDirectory() as folder:
        rivals = {
            "Norms folded into convolutions": lambda: folded.predict(image),
            "Half of the weights pruned": lambda: pruned.predict(image),
            **_runtimes(plain, image, Path(folder)),
        }
        # Whichever turn follows ONNX Runtime's is slowed, so the first is not counted.
        _, ours, *others = bench.race(*[lambda: plain.predict(image)] * 2, *rivals.values())
    for name, other in zip(rivals, others, strict=True):
        dice = masks_dice(ours.output, other.output, plain.model.threshold)
        yield Row(name, other.seconds, ours.seconds, f"masks' Dice {dice:.3f}")


def _fold_norms(model: nn.Module) -> None:
    for chain in [layer for layer in model.modules() if isinstance(layer, nn.Sequential)]:
        for place, (conv, norm) in enumerate(pairwise(list(chain))):
            if isinstance(conv, nn.Conv3d) and isinstance(norm, nn.BatchNorm3d):
                chain[place], chain[place + 1] = fuse_conv_bn_eval(conv, norm), nn.Identity()


def _runtimes(run: Run, image: Image, folder: Path) -> dict[str, Callable[[], Volume]]:
    voxels = (image.voxels - image.voxels.mean()) / image.voxels.std()
    feed = {"image": voxels.astype(np.float32)[None, None]}

    class Sample(quantization.CalibrationDataReader):
        def __init__(self) -> None:
            self.feeds = iter([feed])

        def get_next(self) -> dict[str, Volume] | None:
            return next(self.feeds, None)

    def runner(path: Path) -> Callable[[], Volume]:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = torch.get_num_threads()
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        session = onnxruntime.InferenceSession(path, options)
        return lambda: session.run(None, feed)[0][0, 0]

    wide, narrow = folder / "float32.onnx", folder / "int8.onnx"
    export_onnx(wide, run.model.network, TILE, {})
    with redirect_stdout(StringIO()), silenced(""):
        quantization.quantize_static(
            wide,
            narrow,
            Sample(),
            op_types_to_quantize=["Conv"],
            activation_type=quantization.QuantType.QUInt8,
        )
    return {"ONNX Runtime, float32": runner(wide), "ONNX Runtime, int8": runner(narrow)}
