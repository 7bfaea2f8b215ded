"""The images that have had a say in a model, so that it is never scored on them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from neurolight.data import StoredVolume
from neurolight.data.checks.fingerprints import Fingerprints, fingerprint_of
from neurolight.runs.result import Result

Role = Literal["train", "val"]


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
