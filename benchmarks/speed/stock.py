"""The peer of a training step and of a sweep: plain Lightning and MONAI, with our network.

    python -m benchmarks.speed.stock VOLUMES.pickle STRUCTURE WEIGHT SEED STEPS EPOCHS

trains and scores as a trial of `waveunet` does, and prints its mean test scores. It is spared what
a trial also does: its volumes come normalised, and it draws and logs nothing.
"""

import copy
import json
import pickle
import sys
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial, reduce
from operator import add
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from lightning import LightningModule, Trainer, seed_everything
from monai import data, transforms
from monai.inferers import sliding_window_inference
from torch import Tensor, nn
from torch.nn import functional as F

from neurolight.arrays import Volume
from neurolight.methods.evaluation.thresholds import VoxelCurve, search_threshold
from neurolight.methods.schedules import Cosine
from neurolight.metrics import score_masks
from neurolight.morphology import ArborTracer, score_trees
from neurolight.morphology.scores import matched_f1
from neurolight.networks import WaveUNet, has_bfloat16

Sample = dict[str, Any]

CUBE, BATCH = (16, 48, 48), 4
RECIPE = {
    "model.loss": "CrossEntropy",
    "model.loss.foreground_weight": 5,
    "data.balance": False,
    "data.foreground_share": 0.85,
    "data.augmentation.flip_z": False,
    "data.augmentation.rotate": False,
    "data.augmentation.gain": 0,
    "data.augmentation.offset": 0,
    "data.augmentation.noise": 0.1,
}
"""What makes `waveunet` train as this loop does: with its paper's loss and augmentation."""

QUIET_TRAINER = partial(
    Trainer,
    accelerator="cpu",
    logger=False,
    enable_checkpointing=False,
    enable_model_summary=False,
    enable_progress_bar=False,
)


class Stock(LightningModule):
    """The network as a Lightning user would train it, with a fused optimiser.

    On a CPU it trains in float32, since PyTorch's own bfloat16 gives it wrong gradients there.
    """

    def __init__(self, network: nn.Module, weight: float, *, channels_last: bool = True) -> None:
        super().__init__()
        self.layout = torch.channels_last_3d if channels_last else torch.contiguous_format
        self.network = copy.deepcopy(network).to(memory_format=self.layout)
        self.register_buffer("weight", torch.tensor([1.0, weight]), persistent=False)

    def training_step(self, batch: Sample) -> Tensor:
        image, label = (batch[key].as_subclass(Tensor) for key in ("image", "label"))
        logits = self.network(image.to(memory_format=self.layout))
        return F.cross_entropy(logits, label[:, 0].long(), self.weight, ignore_index=2)

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.AdamW(self.parameters(), lr=0.01, fused=True)
        factor = partial(Cosine(warmup=0.05).factor, steps=self.trainer.estimated_stepping_batches)
        rate = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": rate, "interval": "step"}}


def stock_loader(
    volumes: Sequence[Sample], cube: Sequence[int], steps: int, *, workers: int = 0
) -> data.DataLoader:
    """The augmentation of `RECIPE`. Volumes and their foreground's indices stay in memory."""
    keys, cached = ("image", "label"), []
    for volume in volumes:
        label = volume["label"].astype("u1")
        places = transforms.FgBgToIndices()(label[None])
        if volume["ignore"] is not None:
            label[volume["ignore"]] = 2
        sample = volume["image"][None], label[None], *places
        cached.append(dict(zip([*keys, "fg", "bg"], sample, strict=True)))
    crop = transforms.RandCropByPosNegLabeld(
        keys, "label", cube, 0.85, 0.15, BATCH, fg_indices_key="fg", bg_indices_key="bg"
    )
    flips = [transforms.RandFlipd(keys, 0.5, axis) for axis in (1, 2)]
    noise = transforms.RandGaussianNoised("image", 0.5, std=0.1)
    cubes = data.Dataset(cached, transforms.Compose([crop, *flips, noise]))
    data.set_track_meta(False)
    sampler = torch.utils.data.RandomSampler(cubes, replacement=True, num_samples=steps)
    return data.DataLoader(cubes, workers, sampler=sampler, pin_memory=torch.cuda.is_available())


@torch.inference_mode()
def sliding_window(
    network: nn.Module,
    image: Volume,
    window: Sequence[int],
    batch: int,
    bfloat16: bool = has_bfloat16("cpu"),
) -> Volume:
    """The probability of a normalised image. Windows overlap by a quarter, or by at most 32."""
    window = [min(side, size + -size % 16) for side, size in zip(window, image.shape, strict=True)]
    overlap = [min(0.25, 32 / side) for side in window]
    device = next(network.parameters()).device

    def logit(windows: Tensor) -> Tensor:
        with torch.autocast(device.type, torch.bfloat16, enabled=bfloat16):
            logits = network(windows.to(memory_format=torch.channels_last_3d)).float()
        return logits[:, 1:] - logits[:, :1]

    voxels = torch.from_numpy(image)[None, None].to(device)
    blended = sliding_window_inference(voxels, window, batch, logit, overlap, "gaussian")
    return blended.sigmoid()[0, 0].cpu().numpy()


class Validated(Stock):
    """Keeps the weights of the epoch that is best on val, each at the threshold that suits it."""

    val: Sequence[Sample]
    best: tuple[float, dict[str, Tensor]] = -1.0, {}

    def on_train_epoch_end(self) -> None:
        _, score = self.search(self.predict(self.val), thorough=False)
        if score >= self.best[0]:
            self.best = score, copy.deepcopy(self.state_dict())
        self.train()

    def predict(self, volumes: Sequence[Sample]) -> list[Sample]:
        predict = partial(sliding_window, self.eval().network, window=(16, 272, 272), batch=4)
        return [volume | {"probability": predict(volume["image"])} for volume in volumes]

    def search(self, volumes: Sequence[Sample], *, thorough: bool) -> tuple[float, float]:
        """The best threshold, and its matched F1."""
        scores: dict[float, float] = {}

        def score(threshold: float) -> float:
            scores[threshold] = fmean(
                matched_f1(v["tree"], _trace(v, threshold), ignore=v["ignore"]) for v in volumes
            )
            return scores[threshold]

        curves = [VoxelCurve.of(v["probability"], v["label"], v["ignore"]) for v in volumes]
        best = search_threshold(reduce(add, curves), score, volumes=len(volumes), thorough=thorough)
        return best, scores.get(best, 0.0)


def _trace(volume: Sample, threshold: float) -> Any:
    return ArborTracer().trace(volume["probability"], volume["spacing"], threshold=threshold)


def _scores(volume: Sample, threshold: float) -> dict[str, float]:
    label, ignore = volume["label"], volume["ignore"]
    trees = score_trees(volume["tree"], _trace(volume, threshold), ignore=ignore, shape=label.shape)
    return asdict(trees) | score_masks(label, volume["probability"] > threshold, ignore=ignore)


def main(path: str, structure: Any, weight: str, seed: str, steps: str, epochs: str) -> None:
    seed_everything(int(seed), verbose=False)
    volumes = pickle.loads(Path(path).read_bytes())
    model = Validated(WaveUNet(structure), float(weight))
    model.val = volumes["val"]
    QUIET_TRAINER(max_epochs=int(epochs)).fit(
        model, stock_loader(volumes["train"], CUBE, int(steps))
    )
    model.load_state_dict(model.best[1])
    threshold, _ = model.search(val := model.predict(model.val), thorough=True)
    for predicted in val, model.predict(volumes["test"]):
        rows = [_scores(volume, threshold) for volume in predicted]
    print(json.dumps({key: fmean(row[key] for row in rows) for key in rows[0]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
