"""What can be wrong with a label that can be read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from itertools import combinations
from typing import Any, Literal, TypeAlias

import numpy as np

from neurolight.data.labels.alignment import find_misplacement
from neurolight.data.labels.mask_alignment import find_mask_misplacement, lies_on_structure
from neurolight.data.labels.sparse import boxes_around, find_sparse_slices
from neurolight.data.manifest.entry import Entry
from neurolight.data.store import StoredImage
from neurolight.data.volumes import StoredVolume
from neurolight.digests import digest
from neurolight.errors import InputError
from neurolight.io import is_tracing, read_tracing
from neurolight.io.formats import read_coordinates

_MOST_COMPARED = 8
_FULLEST = 0.8

_Level: TypeAlias = Literal["error", "warning"]


@dataclass(frozen=True)
class Finding:
    """One fault. With an error, training is refused or would learn nonsense."""

    id: str
    level: _Level
    message: str


def check_label(volume: StoredVolume) -> list[Finding]:
    """Whether it is empty, inverted, sparse or off the signal. Raises if it cannot be read."""

    def by_best_channel() -> list[tuple[Any, ...]]:
        """The neurites need to show in only one of them."""
        channels = [one for one in volume.channels if not one.is_blank] or [volume.image]
        tried = (_findings(volume, channel) for channel in channels)
        best = min(tried, key=lambda found: sum(each.level == "error" for each in found))
        return [*map(astuple, best)]

    kept = volume.of_label("check", by_best_channel)
    return [Finding(*fields) for fields in kept]


def find_label_faults(volumes: Sequence[StoredVolume]) -> list[Finding]:
    """Those of each label, and then those between labels."""
    own = [found for volume in volumes for found in check_label(volume)]
    return [*own, *find_partial_labels(volumes)]


def find_partial_labels(volumes: Sequence[StoredVolume]) -> Iterator[Finding]:
    """Rows of one image whose labels are of different neurites, each the other's background."""
    by_image: dict[str, list[StoredVolume]] = defaultdict(list)
    for volume in volumes:
        by_image[volume.image.digest] += [volume] * (not volume.image.is_blank)
    for rows in by_image.values():
        for first, second in combinations(rows[:_MOST_COMPARED], 2):
            if not (_leaves_out(first, second) or _leaves_out(second, first)):
                continue
            remedy = "join the two into one mask or tracing"
            if all(map(is_tracing, (*first.entry.labels, *second.entry.labels))):
                remedy = "give the rows one id, and they are one volume with all their tracings"
            yield Finding(
                second.entry.id,
                "error",
                f"{second.entry.image}: is also the image of {first.entry.id}, with another "
                f"label, so one row counts the other's neurites as background; {remedy}",
            )
            break


def _leaves_out(volume: StoredVolume, other: StoredVolume) -> bool:
    """Whether most of the other's label lies where this volume has background."""

    def compare() -> bool:
        if not len(sites := other.label.sites):
            return False
        # Two people's lines along one neurite need only be near each other.
        boxes = boxes_around(sites, 4)
        masks = [volume.label, *filter(None, [volume.ignore])]
        return 2 * sum(any(mask[box].any() for mask in masks) for box in boxes) < len(boxes)

    return volume.of_label(digest("leaves out", other.label.digest), compare)


def _findings(volume: StoredVolume, channel: StoredImage) -> list[Finding]:
    entry = volume.decided
    assert entry.label is not None
    tracings = [replace(entry, label=path) for path in entry.labels if is_tracing(path)]
    findings = [found for one in tracings for found in _of_tracing(volume, channel, one)]
    if any(finding.level == "error" for finding in findings):
        return findings
    if fault := _empty_or_full(volume):
        # A field may well hold no neurite.
        level: _Level = "error" if len(volume.label.sites) else "warning"
        return [*findings, Finding(entry.id, level, f"{entry.label}: {fault}")]
    if tracings or channel.is_blank:
        return findings
    sites, mask, image = volume.label.sites.astype(int), volume.label.lazy, channel.lazy
    if fault := find_mask_misplacement(sites, mask, image):
        return [_misplaced(volume, entry, fault)]
    if fault := find_sparse_slices(
        sites, mask, volume.ignore.lazy if volume.ignore else None, image
    ):
        return [Finding(entry.id, "error", f"{entry.label}: {fault}")]
    return []


def _of_tracing(volume: StoredVolume, image: StoredImage, entry: Entry) -> Iterator[Finding]:
    assert entry.label is not None
    known = volume.known_spacing
    if not (tree := read_tracing(entry.label)).length:
        return
    header, stated = read_coordinates(entry.label), entry.placement(image.spacing)
    if not image.is_blank and (fault := find_misplacement(tree, stated, image.lazy, known)):
        yield _misplaced(volume, entry, fault)
        return
    said = header.facts()["units"]
    if entry.units_are_given and said not in (None, entry.label_units) and not header.is_presumed:
        winner = "the header" if header.is_binding else "label_units"
        message = (
            f"{entry.label}: label_units is {entry.label_units}, but its header says {said}; "
            f"{winner} is taken, and the cell can be left empty if the header is right"
        )
        yield Finding(entry.id, "warning", message)


def _misplaced(volume: StoredVolume, entry: Entry, fault: str) -> Finding:
    """An error, unless the label follows something that merely is not bright."""
    with suppress(InputError):
        sites, mask, is_told = (
            volume.label.sites,
            volume.label.lazy,
            volume.entry.invert is not None,
        )
        if (
            not entry.other_labels
            and "it fits" not in fault
            and lies_on_structure(sites.astype(int), mask, volume.image.lazy, or_dark=is_told)
        ):
            message = (
                f"{entry.label}: follows lines that are not bright as the image is read, so only a "
                "network that is trained on such images will find them; see the column invert"
            )
            return Finding(entry.id, "warning", message)
    return Finding(entry.id, "error", f"{entry.label}: {fault}")


def _empty_or_full(volume: StoredVolume) -> str | None:
    entry, shape = volume.entry, volume.image.shape
    assert entry.label is not None
    is_empty = not len(volume.label.sites)
    sample = tuple(slice(None, None, size // 16 + 1) for size in shape)
    share = (marked := volume.label[sample]).mean()
    if not is_empty and share <= 0.5:
        return None
    if 0.5 < share < _FULLEST:
        voxels = volume.image[sample]
        if np.median(voxels[marked]) > np.quantile(voxels[~marked], 0.75):  # it is dense tissue
            return None
    fault = "marks no voxel that counts"
    fault = fault if is_empty else f"marks {share:.0%} of its image; is it inverted?"
    if is_tracing(entry.label) or (is_empty and not (entry.label_values or entry.ignore_values)):
        return fault
    with entry.open_mask_file(entry.label, shape) as file:
        if is_empty:
            cells = {"label_values": entry.label_values, "ignore_values": entry.ignore_values}
            stated = "".join(f"{name} is {cell}, " for name, cell in cells.items() if cell)
            return f"{fault}: {stated}and it has {file.listing()}"
        return f"{fault} It has {file.listing()}; set label_values to the neurites' value"
