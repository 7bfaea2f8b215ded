"""The images that have had a say in a model, and keeping them out of what it is scored on."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from neurolight.data import CubeDataModule, StoredVolume
from neurolight.data.checks.fingerprints import Fingerprints, fingerprint_of
from neurolight.data.manifest.entry import Split
from neurolight.data.manifest.splits import group_key
from neurolight.errors import InputError, name_some
from neurolight.runs.result import Result

Role = Literal["train", "val"]


log = logging.getLogger(__name__)

_ORDER: tuple[Split, ...] = ("train", "val", "test")
"""A volume may move to an earlier split than the one that a model knows it in, and to no later."""


@dataclass(frozen=True)
class Seen:
    """Images by their hashes, as results and checkpoints record them.

    Attributes:
        trained_on: Those that shaped the weights.
        chosen_on: Those whose labels chose a checkpoint or a threshold.
        fingerprints: By hash, what tells a copy of the image.
    """

    trained_on: list[str] = field(default_factory=list)
    chosen_on: list[str] = field(default_factory=list)
    fingerprints: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def of(train: Sequence[StoredVolume], val: Sequence[StoredVolume]) -> "Seen":
        prints = {volume.image.digest: fingerprint_of(volume) for volume in (*train, *val)}
        return Seen(
            [volume.image.digest for volume in train],
            [volume.image.digest for volume in val],
            {image: fingerprint for image, fingerprint in prints.items() if fingerprint},
        )

    @staticmethod
    def recorded_in(result: Result) -> "Seen":
        return Seen(result.trained_on, result.chosen_on, result.fingerprints)

    def __or__(self, other: "Seen") -> "Seen":
        return Seen(
            [*dict.fromkeys(self.trained_on + other.trained_on)],
            [*dict.fromkeys(self.chosen_on + other.chosen_on)],
            self.fingerprints | other.fingerprints,
        )

    def role_of(self, volume: StoredVolume) -> Role | None:
        """What the volume's image, or a copy of it, was used for."""
        if not self._roles or volume.image.is_blank:
            return None
        keys = [volume.image.digest, *self._lookup.like(fingerprint_of(volume))]
        return min((self._roles[key] for key in keys if key in self._roles), default=None)

    def leaks_into(self, volume: StoredVolume) -> bool:
        """Whether a score of this val or test volume would flatter the model."""
        return self.role_of(volume) not in (None, volume.entry.split)

    @cached_property
    def _roles(self) -> dict[str, Role]:
        """By hash and by fingerprint."""
        roles: dict[str, Role] = dict.fromkeys(self.chosen_on, "val")
        roles |= dict.fromkeys(self.trained_on, "train")
        known = self.fingerprints
        return roles | {known[image]: role for image, role in roles.items() if image in known}

    @cached_property
    def _lookup(self) -> Fingerprints:
        return Fingerprints(self.fingerprints.values())


def hold_out_for_training(
    data: CubeDataModule, seen: Seen, *, like: Result | None, source: str
) -> None:
    """Before fine-tuning from `source`. Raises if a stated split or a fold would leak."""
    scored = {volume.entry.split for volume in _scored(data)}
    if like and str(data.manifest) == like.config["data"]["manifest"]:
        _restore_splits(data, like)
    moved = _keep_drawn_splits(data, seen)
    leaked = [volume for volume in _scored(data) if seen.leaks_into(volume)]
    if leaked or scored - {volume.entry.split for volume in _scored(data)}:
        remedy = "start each fold from the same fold of that run" if data.folds else None
        raise InputError(
            f"{source}: has seen {_ids(leaked or moved)}, which this run would be scored on; "
            f"{remedy or 'give them the split that they had there, and hold out new volumes'}"
        )
    if moved:
        log.info("%s has seen %s, so they are not drawn for a later split.", source, _ids(moved))


def hold_out_for_scoring(data: CubeDataModule, seen: Seen, *, like: Result) -> None:
    """Choose the volumes to score a finished model on, and leave out those that it has seen.

    The manifest of the result `like`, or a copy of it, keeps its splits. Any other has no folds,
    and its volumes without a `split` are all test.
    """
    is_same_file = str(data.manifest) == like.config["data"]["manifest"]
    if data.folds and not (is_same_file or _has_data_of(data, like)):
        data.all_volumes, data.folds, data.fold = data.without_folds(), None, 0
    if not data.folds:
        _keep_drawn_splits(data, seen)
        if is_same_file or _has_data_of(data, like):
            _restore_splits(data, like)
        else:
            for volume in data.unassigned():
                _move(volume, "test")
        _keep_drawn_splits(data, seen)
    if not (leaked := [volume for volume in _scored(data) if seen.leaks_into(volume)]):
        return
    if data.folds:
        raise InputError(
            f"{data.manifest}: the model has seen {_ids(leaked)}, which fold {data.fold} is scored "
            "on; keep the volumes and the fold that it was trained with, or give other data"
        )
    log.warning("The model has seen %s, so it is not scored there.", _ids(leaked))
    for volume in leaked:
        _move(volume, "train")


def volumes_in_seen_groups(data: CubeDataModule, seen: Seen) -> list[StoredVolume]:
    """The scored volumes whose group is also in an earlier split, or was so for the model."""
    earliest = _earliest_splits(data, seen)
    return [v for v in _scored(data) if v.entry.group and earliest[v.number] != v.entry.split]


def _restore_splits(data: CubeDataModule, like: Result) -> None:
    """Adding rows to a manifest changes its draw, so put back what a run had as val and test."""
    before = {volume.image: volume.split for volume in like.volumes}
    for volume in data.unassigned():
        _move(volume, before.get(volume.image.digest, volume.entry.split))


def _keep_drawn_splits(data: CubeDataModule, seen: Seen) -> list[StoredVolume]:
    """Undo each draw that would score the model on what it has seen, and give those volumes."""
    if not (drawn := data.unassigned()):
        return []
    earliest = _earliest_splits(data, seen)
    moved = []
    for volume in drawn:
        split = earliest.get(volume.number) or _earliest_split(volume, seen)
        moved += [volume] * (split != volume.entry.split)
        _move(volume, split)
    return moved


def _earliest_splits(data: CubeDataModule, seen: Seen) -> dict[int, Split]:
    """By the number of each volume that has a group, the earliest split of that group."""
    groups = defaultdict(list)
    for volume in data.all_volumes:
        if volume.entry.group:
            groups[group_key(volume.entry.group)].append(volume)
    earliest: dict[int, Split] = {}
    for volumes in groups.values():
        split = min((_earliest_split(volume, seen) for volume in volumes), key=_ORDER.index)
        earliest |= dict.fromkeys((volume.number for volume in volumes), split)
    return earliest


def _earliest_split(volume: StoredVolume, seen: Seen) -> Split:
    if (split := volume.entry.split) == "train":
        return split
    return seen.role_of(volume) or split


def _has_data_of(data: CubeDataModule, result: Result) -> bool:
    try:
        ours = {(volume.entry.split, volume.image.digest) for volume in _scored(data)}
    except InputError:  # it has too few volumes for the folds, or scoring will say what else
        return False
    return bool(ours) and ours == {(volume.split, volume.image) for volume in result.volumes}


def _scored(data: CubeDataModule) -> list[StoredVolume]:
    return [*data.scored("val"), *data.scored("test")]


def _move(volume: StoredVolume, split: Split) -> None:
    volume.entry = replace(volume.entry, split=split)


def _ids(volumes: list[StoredVolume]) -> str:
    return name_some(volume.entry.id for volume in volumes)
