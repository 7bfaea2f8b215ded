"""The datamodule that every method shares: cubes to train on, whole volumes to score."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Literal, Protocol, runtime_checkable

import torch
from lightning import LightningDataModule, Trainer
from monai.transforms import Transform
from torch.utils.data import DataLoader, DistributedSampler

from neurolight.data.augmentation import Augmentation, FurtherTransforms
from neurolight.data.checks.dataset import check_channels
from neurolight.data.cubes import Cube, CubeDataset, CubeSampler, cube_source, in_memory
from neurolight.data.manifest.reading import read_manifest
from neurolight.data.named import named_manifest
from neurolight.data.preprocessing.pipeline import Preprocessing
from neurolight.data.simulated import SimulatedCubes
from neurolight.data.store import Store, StoredMask
from neurolight.data.volumes import MIN_RADIUS, StoredVolume
from neurolight.datasets.catalogue import names_dataset
from neurolight.digests import digest
from neurolight.errors import InputError, require_at_least, require_fraction
from neurolight.memory import memory_bytes

_SHARE_OF_MEMORY, _MOST_BYTES = 1 / 16, 1 << 31
"""Limits on the train volumes that a rank keeps in memory. The rest are read from the store."""


@runtime_checkable
class Learner(Protocol):
    """What the datamodule asks of the module that it trains. `Method` explains each member."""

    resamples: bool

    def pseudo_labels(self) -> list[StoredMask] | None: ...


class CubeDataModule(LightningDataModule):
    """Random cubes from a manifest's train volumes, and its val and test volumes whole.

    Args:
        manifest: The CSV that lists the volumes, a folder of a known layout, or, where no such
            path exists, a dataset's name such as "sim-3d".
        label_values: Which values of a mask are neurite, such as 2, "1 3" or "1+", for the rows
            that do not say.
        ignore_values: Which of them count neither in the loss nor in any score.
        check_labels: If false, a run goes on though `check` finds an error in a label, as in an
            experiment with labels that are misplaced on purpose.
        cube: A training sample's size, (z, y, x) or (y, x).
        batch_size: Cubes in one step on one device.
        steps_per_epoch: Batches between two validations, on any number of devices.
        foreground_share: The share of cubes that is placed to hold a labelled voxel.
        sample_by: Those cubes go to each volume alike, or to each by its labelled voxels, counted
            up to 50,000.
        balance: Weigh down somas, thick trunks and what lies beside them, so that they do not
            outweigh the thin neurites. A random part of their voxels is ignored in each cube.
        min_radius: The least radius, in pixels, of a mask drawn from a tracing.
        centreline_radius: If given, train on the labels' centrelines dilated by this many pixels,
            whatever their own radii. A mask is thinned first. Scores still use the gold label.
        transforms: MONAI's dictionary transforms of the keys `image` and `label`. They follow
            the augmentation, and are seeded as it is.
        preprocessing: How an image becomes the network's input. The method takes it over.
        split_seed: Splits the volumes that the manifest leaves unassigned. It is apart from the
            run's seed, so that repeats of a run are scored on the same volumes.
        max_train_volumes: Train on only so many volumes, for a learning curve. They are drawn by
            `split_seed`, and a higher number keeps those of a lower one.
        folds: Cross-validate with this many folds, by volume or by group. The manifest's own
            splits are then not used.
        fold: The fold whose volumes this run is tested on, from 0.
        seed: Chooses the cubes and their augmentation.
        num_workers: Data-loader processes for each device. The cubes do not depend on it. By
            default, none on a CPU, and on a GPU its share of the cores, up to 8.
        simulated: Train on ever new volumes from the simulator, with every setting drawn at
            random, in place of the manifest's train volumes. Its val and test are scored as usual.
        cache: The folder of the HDF5 store and of named datasets. By default $NEUROLIGHT_CACHE,
            or the user's cache.
        is_named: Whether `manifest` is a dataset's name, if that is not to go by the path.

    Attributes:
        inverts_dark: Whether an image whose row does not say is inverted if its neurites are dark.
    """

    def __init__(
        self,
        manifest: Path | str,
        *,
        label_values: int | str | list[int] | None = None,
        ignore_values: int | str | list[int] | None = None,
        check_labels: bool = True,
        cube: tuple[int, ...] = (16, 64, 64),
        batch_size: int = 4,
        steps_per_epoch: int = 250,
        foreground_share: float = 0.75,
        sample_by: Literal["volume", "label"] = "volume",
        balance: bool = True,
        min_radius: float = MIN_RADIUS,
        centreline_radius: float | None = None,
        augmentation: Augmentation = Augmentation(),
        transforms: Sequence[Transform] = (),
        preprocessing: Preprocessing = Preprocessing(),
        split_seed: int = 0,
        max_train_volumes: int | None = None,
        folds: int | None = None,
        fold: int = 0,
        seed: int = 0,
        num_workers: int | None = None,
        simulated: bool = False,
        cache: Path | None = None,
        is_named: bool | None = None,
    ) -> None:
        super().__init__()
        _check_cube(cube, augmentation)
        require_at_least(1, "data", batch_size=batch_size, steps_per_epoch=steps_per_epoch)
        require_at_least(1, "data", max_train_volumes=max_train_volumes)
        require_at_least(0, "data", min_radius=min_radius, centreline_radius=centreline_radius)
        require_at_least(0, "data", split_seed=split_seed, num_workers=num_workers)
        require_fraction("data", foreground_share=foreground_share)
        _check_fold(folds, fold)
        self.manifest = Path(manifest)
        self.is_named = names_dataset(manifest) if is_named is None else is_named
        self.label_values = None if label_values is None else str(label_values)
        self.ignore_values = None if ignore_values is None else str(ignore_values)
        self.check_labels = check_labels
        self.cube = tuple(cube)
        self.batch_size = batch_size
        self.steps_per_epoch = steps_per_epoch
        self.foreground_share = foreground_share
        self.sample_by = sample_by
        self.balance = balance
        self.min_radius = min_radius
        self.centreline_radius = centreline_radius
        self.augmentation = augmentation
        self.transforms = FurtherTransforms(transforms)
        self.preprocessing = preprocessing
        self.split_seed = split_seed
        self.max_train_volumes = max_train_volumes
        self.folds, self.fold = folds, fold
        self.seed = seed
        self.num_workers = num_workers
        self.simulated = simulated
        self.store = Store(cache)
        self.inverts_dark = True
        self._cache = cache

    def volumes(self, split: Literal["train", "val", "test"]) -> list[StoredVolume]:
        """A split's volumes, in the manifest's order."""
        if split == "train" and self.simulated:
            return []
        volumes = [volume for volume in self.all_volumes if volume.entry.split == split]
        if split == "train" and self.max_train_volumes:
            volumes.sort(key=lambda volume: digest(self.split_seed, volume.entry.id))
            volumes = sorted(volumes[: self.max_train_volumes], key=lambda volume: volume.number)
        return volumes

    def scored(self, split: Literal["val", "test"]) -> list[StoredVolume]:
        """Those of a split's volumes that have a label to be scored against."""
        return [volume for volume in self.volumes(split) if volume.entry.label is not None]

    def unassigned(self) -> list[StoredVolume]:
        """The volumes whose split was drawn, because the manifest gives none."""
        return [volume for volume in self.all_volumes if volume.entry.split_is_drawn]

    def gold_labels(self) -> list[StoredMask]:
        """The manifest's labels of the train volumes."""
        labels = [self._gold_label(volume) for volume in self.volumes("train")]
        if not (self.simulated or any(len(label.sites) for label in labels)):
            raise InputError(
                f"{self.manifest}: no train volume has a labelled voxel; "
                "check the 'split', 'label' and 'ignore' columns"
            )
        return labels

    def check_axes(self, volumes: Sequence[StoredVolume]) -> None:
        """Raise unless each volume has as many axes as the cube."""
        for volume in volumes:
            if len(shape := volume.image.shape) != len(self.cube):
                raise InputError(
                    f"{volume.entry.image}: is {len(shape)}D, but data.cube {list(self.cube)} is "
                    f"{len(self.cube)}D; choose an experiment for {len(shape)}D images"
                )

    def resolved_preprocessing(self, *, resamples: bool = True) -> Preprocessing:
        """`preprocessing`, with the spacing and the channels of the train volumes filled in.

        Args:
            resamples: If false, their median spacing is no target.
        """
        volumes, target = self.volumes("train"), self.preprocessing.target
        self.check_axes(volumes)
        check_channels(volumes)
        if target and len(target) != len(self.cube):
            raise InputError(
                f"data.preprocessing.spacing {list(target)} does not fit {len(self.cube)}D images; "
                f"give {len(self.cube)} sizes"
            )
        spacings = [volume.lazy_image.known_sizes for volume in volumes]
        asked = self.preprocessing if resamples else replace(self.preprocessing, spacing=target)
        return asked.resolved(spacings, [volume.entry.channels for volume in volumes])

    def train_dataloader(self) -> DataLoader[Cube]:
        module = self.trainer.lightning_module if self.trainer else None
        if isinstance(module, Learner):
            return self.cubes(module.pseudo_labels(), resamples=module.resamples)
        return self.cubes()

    def cubes(
        self, labels: Sequence[StoredMask] | None = None, *, resamples: bool = True
    ) -> DataLoader[Cube]:
        """An epoch's batches, with these labels of the train volumes in place of the manifest's."""
        preprocessing = self.resolved_preprocessing(resamples=resamples)
        volumes = self.volumes("train")
        if labels is None:
            self.gold_labels()  # raises if they are all empty
            labels = [self._gold_label_on_grid(volume, preprocessing) for volume in volumes]
        sources = [
            cube_source(volume, label, preprocessing, self.store)
            for volume, label in zip(volumes, labels, strict=True)
        ]
        rank, ranks = _place_among_ranks(self.trainer)
        devices = self.trainer.num_devices if self.trainer else 1
        sources = in_memory(sources, min(_SHARE_OF_MEMORY * memory_bytes() / devices, _MOST_BYTES))
        make: Callable[..., CubeDataset] = partial(CubeDataset, sources)
        if self.simulated:
            radii = self.min_radius, self.centreline_radius
            make = partial(SimulatedCubes, self.batch_size * ranks, *radii)
        cubes = make(
            self.cube,
            length=self.steps_per_epoch * self.batch_size * ranks,
            foreground_share=self.foreground_share,
            sample_by=self.sample_by,
            balance=self.balance,
            augmentation=self.augmentation,
            transforms=self.transforms,
            seed=self.seed,
            preprocessing=preprocessing,
        )
        sampler = CubeSampler(cubes, batch_size=self.batch_size, rank=rank, ranks=ranks)
        # Workers start to fetch before Lightning sets the epoch.
        sampler.set_epoch(self.trainer.current_epoch if self.trainer else 0)
        workers = _workers_for(self.trainer) if self.num_workers is None else self.num_workers
        return DataLoader(
            cubes,
            self.batch_size,
            sampler=sampler,
            num_workers=workers,
            # Python 3.14's default would import torch and the user's script again in each worker.
            multiprocessing_context="fork" if workers and sys.platform == "linux" else None,
            pin_memory=bool(self.trainer and self.trainer.strategy.root_device.type == "cuda"),
            generator=torch.Generator(),  # or each epoch would draw from the global one
        )

    def val_dataloader(self) -> DataLoader[StoredVolume]:
        return self.whole(self.scored("val"), self.trainer)

    def test_dataloader(self) -> DataLoader[StoredVolume]:
        return self.whole(self.scored("test"), self.trainer)

    @staticmethod
    def whole(volumes: Sequence[StoredVolume], trainer: Trainer | None) -> DataLoader[StoredVolume]:
        """This rank's share of `volumes`, one at a time.

        Shares are made equal by repeats, which the metrics drop.
        """
        rank, ranks = _place_among_ranks(trainer)
        return DataLoader(
            volumes,  # type: ignore[arg-type]
            batch_size=None,
            sampler=DistributedSampler(volumes, ranks, rank, shuffle=False),  # type: ignore[arg-type]
            generator=torch.Generator(),
        )

    @cached_property
    def all_volumes(self) -> list[StoredVolume]:
        """The volumes of every split, in the manifest's order."""
        return self._read_volumes(self.folds)

    def without_folds(self) -> list[StoredVolume]:
        """The volumes with the splits that the manifest itself gives them."""
        return self._read_volumes(None)

    def _gold_label(self, volume: StoredVolume) -> StoredMask:
        radius = self.centreline_radius
        return volume.label if radius is None else volume.dilated_centrelines(radius)

    def _gold_label_on_grid(self, volume: StoredVolume, preprocessing: Preprocessing) -> StoredMask:
        """It is drawn anew at the target spacing, where any other label is resampled."""
        if resampling := preprocessing.resampling(volume.lazy_image):
            return volume.redrawn_label(resampling, self.centreline_radius)
        return self._gold_label(volume)

    def _read_volumes(self, folds: int | None) -> list[StoredVolume]:
        seed, fold = self.split_seed, self.fold
        path = named_manifest(self.manifest.name, self._cache) if self.is_named else self.manifest
        entries = read_manifest(
            path,
            split_seed=seed,
            folds=folds,
            fold=fold,
            label_values=self.label_values,
            ignore_values=self.ignore_values,
        )
        if not self.inverts_dark:
            entries = [replace(entry, invert=bool(entry.invert)) for entry in entries]
        if channels := self.preprocessing.channels:
            entries = [entry.with_channels(entry.channels or channels) for entry in entries]
        return [
            StoredVolume(entry, self.store, number=number, min_radius=self.min_radius)
            for number, entry in enumerate(entries)
        ]


def _workers_for(trainer: Trainer | None) -> int:
    """The default number of loader workers: a rank's cores minus one, up to 8.

    On a CPU there are none, as they would only take cores from training.
    """
    if trainer is None or trainer.strategy.root_device.type != "cuda":
        return 0
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    # Under srun, the cores that a task sees are its own.
    share = int(os.environ.get("SLURM_CPUS_PER_TASK", 0)) if "SLURM_STEP_ID" in os.environ else 0
    return min(max((share or cores // max(torch.cuda.device_count(), 1)) - 1, 0), 8)


def _place_among_ranks(trainer: Trainer | None) -> tuple[int, int]:
    return (trainer.global_rank, trainer.world_size) if trainer else (0, 1)


def _check_fold(folds: int | None, fold: int) -> None:
    require_at_least(2, "data", folds=folds)
    if folds is None and fold:
        raise InputError(f"data.fold is {fold}, but data.folds is not set; give their number too")
    if folds is not None and not 0 <= fold < folds:
        raise InputError(f"data.fold is {fold}; with {folds} folds, give 0 to {folds - 1}")


def _check_cube(cube: Sequence[int], augmentation: Augmentation) -> None:
    if len(cube) not in (2, 3) or min(cube) < 1:
        raise InputError(f"data.cube is {list(cube)}; give positive sizes, [z, y, x] or [y, x]")
    if augmentation.zoom and min(cube) < 2:
        raise InputError(f"data.cube {list(cube)} cannot shrink; set data.augmentation.zoom to 0")
    if augmentation.rotate and cube[-1] != cube[-2]:
        raise InputError(
            f"data.cube {list(cube)} cannot be turned in the plane; "
            "make y and x equal, or set data.augmentation.rotate to false"
        )
