"""The shipped network as a segmenter, for the first labels of a label-free method."""

from dataclasses import dataclass
from functools import cache

import yaml
from lightning.pytorch.utilities.seed import isolate_rng
from safetensors.torch import load_file

from neurolight.arrays import Mask
from neurolight.data import Preprocessing
from neurolight.errors import InputError
from neurolight.io import Image
from neurolight.methods.evaluation.evaluator import Evaluator
from neurolight.methods.segmenters import Segmenter, tubes
from neurolight.methods.supervised import Supervised
from neurolight.networks import WaveUNet
from neurolight.shipped import GENERALIST_FOLDER


@dataclass(frozen=True, kw_only=True)
class Generalist(Segmenter):
    """Tubes round what `neurolight predict generalist` traces.

    Attributes:
        radius: In pixels.
    """

    radius: float = 1.5

    def segment(self, image: Image) -> Mask:
        if image.voxels.ndim != 3:
            raise InputError("generalist is a 3D network; for 2D images, start from TracedTubes")
        model, first = _model(), Image(image.voxels, image.spacing)
        return tubes(model.trace(first, model.predict_volume(first)), first, self.radius)


@cache
def _model() -> Supervised:
    config = yaml.safe_load((GENERALIST_FOLDER / "config.yaml").read_text())
    arguments, data = config["model"]["init_args"], config["data"]
    with isolate_rng(include_cuda=False):
        network = WaveUNet(**arguments["network"]["init_args"])
    model = Supervised(network, threshold=arguments["threshold"])
    model.load_state_dict(load_file(GENERALIST_FOLDER / "checkpoints" / "best.safetensors"))
    cube, preprocessing = tuple(data["cube"]), Preprocessing(**data["preprocessing"])
    model.adopt_settings(cube=cube, preprocessing=preprocessing, evaluator=Evaluator())
    return model.eval()
