"""A training step, with its loading."""

import copy
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from monai import data, transforms
from torch import Tensor, nn
from torch.nn import functional as F
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.speed.arithmetic import matrix_rate
from benchmarks.speed.timing import Bench, Row
from neurolight.networks import has_bfloat16
from neurolight.runs import load_config
from neurolight.runs.experiment import Experiment
from neurolight.runs.heap import reused_memory
from neurolight.runs.trainer import make_trainer

STEPS, WARM_UP = 8, 3
KERNELS = {"convolutions": "convolution", "norms": "batch_norm", "copies": "aten::copy_"}


class Stock(LightningModule):
    """The network as a Lightning tutorial would train it."""

    def __init__(self, network: nn.Module, foreground_weight: float) -> None:
        super().__init__()
        self.network = copy.deepcopy(network).to(memory_format=torch.contiguous_format)
        self.weight = torch.tensor([1.0, foreground_weight])

    def training_step(self, batch: dict[str, Tensor]) -> Tensor:
        image, label = (batch[key].as_subclass(Tensor) for key in ("image", "label"))
        return F.cross_entropy(self.network(image), label[:, 0].long(), self.weight)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters())


class Stopwatch(Callback):
    """Notes when each step starts and ends. What lies between two is waiting for data."""

    def __init__(self) -> None:
        self.marks: list[float] = []

    def on_train_batch_start(self, *_: Any) -> None:
        self.marks.append(time.perf_counter())

    on_train_batch_end = on_train_batch_start

    def step_and_wait(self) -> tuple[float, float]:
        gaps = np.diff(self.marks[2 * WARM_UP - 1 :])
        return 2 * gaps.mean(), gaps[::2].mean()


def against_stock(bench: Bench) -> Iterator[Row]:
    for name in "waveunet", "unet3d":
        ours = _experiment(bench, name)
        stock, loader = Stock(ours.model.network, _foreground_weight(ours)), _stock_loader(ours)
        cosine = _gradient_cosine(ours, stock)
        rounds = [(_train(ours), _train_stock(stock, loader)) for _ in range(bench.rounds)]
        (step, wait), (peer, _) = map(min, zip(*rounds, strict=True))
        note = (
            f"{ours.data.batch_size / step:.0f} cubes a second, {wait / step:.0%} waiting; "
            f"gradients' cosine {cosine:.3f}"
        )
        yield Row(f"Training step, `{name}`", step, peer, note, cosine > 0.95)


def profile(bench: Bench) -> Iterator[Row]:
    """Where a step goes. The peer is its useful operations at the rate of a matrix product."""
    for name in "waveunet", "unet3d":
        ours = _experiment(bench, name)
        with FlopCounterMode(display=False) as counter:
            ours.model.network(torch.randn(2, 1, *ours.data.cube)).sum().backward()
        operations = counter.get_total_flops() * ours.data.batch_size / 2
        step, _ = _train(ours)
        with torch.profiler.profile() as profiler:
            _train(ours)
        times = {event.key: event.self_cpu_time_total for event in profiler.key_averages()}
        shares = [
            f"{kind} {sum(t for key, t in times.items() if word in key) / sum(times.values()):.0%}"
            for kind, word in KERNELS.items()
        ]
        yield Row(f"Profile, `{name}`", step, operations / matrix_rate(bench), ", ".join(shares))


def auxiliary_loss(bench: Bench) -> Iterator[Row]:
    pair = [_experiment(bench, name) for name in ("vcv-rl", "unet3d")]
    rounds = [[_train(experiment)[0] for experiment in pair] for _ in range(bench.rounds)]
    both, plain = map(min, zip(*rounds, strict=True))
    yield Row("Step of `vcv-rl`, by `unet3d`'s", both, plain, f"{both / plain:.2f} of its time")


def _experiment(bench: Bench, name: str) -> Experiment:
    short = {"data.steps_per_epoch": STEPS, "trainer.max_epochs": 1, "trainer.accelerator": "cpu"}
    return Experiment.build(load_config(name, {"data.manifest": bench.manifest, **short}))


def _foreground_weight(experiment: Experiment) -> float:
    return experiment.config["model"]["init_args"]["loss"]["init_args"]["foreground_weight"]


def _train(experiment: Experiment) -> tuple[float, float]:
    trainer = make_trainer(experiment.trainer, [watch := Stopwatch()])
    trainer.limit_val_batches = 0
    with reused_memory():
        trainer.fit(experiment.model, experiment.data)
    return watch.step_and_wait()


def _train_stock(module: Stock, loader: data.DataLoader) -> tuple[float, float]:
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = partial(Trainer, accelerator="cpu", enable_checkpointing=False, **quiet)
    trainer(max_steps=STEPS, callbacks=[watch := Stopwatch()]).fit(module, loader)
    return watch.step_and_wait()


def _stock_loader(experiment: Experiment) -> data.DataLoader:
    """MONAI at its best: volumes and their foreground's indices are cached in memory."""
    ours, keys = experiment.data, ("image", "label")
    volumes = [
        {"image": v.image.normalisation(v.image[...])[None], "label": v.label[...][None].view("u1")}
        for v in ours.volumes("train")
    ]
    crop = transforms.RandCropByPosNegLabeld(
        keys,
        "label",
        ours.cube,
        pos=ours.foreground_share,
        neg=1 - ours.foreground_share,
        num_samples=ours.batch_size,
        fg_indices_key="label_fg_indices",
        bg_indices_key="label_bg_indices",
    )
    steps = [transforms.FgBgToIndicesd("label"), crop]
    steps += [transforms.RandFlipd(keys, 0.5, axis) for axis in (1, 2)]
    if ours.augmentation.rotate:
        steps.append(transforms.RandRotate90d(keys, 0.5, spatial_axes=(1, 2)))
    if ours.augmentation.noise:
        steps.append(transforms.RandGaussianNoised("image", 0.5, std=ours.augmentation.noise))
    cached = data.CacheDataset(volumes, transforms.Compose(steps), progress=False, copy_cache=False)
    return data.DataLoader(cached, shuffle=True)


def _gradient_cosine(ours: Experiment, stock: Stock) -> float:
    cubes = next(iter(ours.data.train_dataloader()))
    cubes["ignore"] = torch.zeros_like(cubes["ignore"])
    with torch.autocast("cpu", enabled=has_bfloat16("cpu")):
        loss = ours.model.compute_loss(cubes)
    gradients = [
        torch.cat([part.flatten() for part in torch.autograd.grad(value, [*module.parameters()])])
        for value, module in ((loss, ours.model), (stock.training_step(cubes), stock))
    ]
    return float(F.cosine_similarity(*gradients, dim=0))
