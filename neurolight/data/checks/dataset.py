"""What can be wrong with a dataset, beyond a file that cannot be read."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from neurolight.data.checks.fingerprints import Fingerprints, fingerprint_of
from neurolight.data.checks.labels import Finding, check_label, find_partial_labels
from neurolight.data.manifest.entry import Entry
from neurolight.data.manifest.reading import read_manifest
from neurolight.data.polarity import looks_inverted
from neurolight.data.preprocessing.resampling import Sizes, spacing_fault
from neurolight.data.store import Store
from neurolight.data.volumes import MIN_RADIUS, StoredVolume
from neurolight.digests import file_name
from neurolight.errors import InputError, name_some
from neurolight.io import is_tracing, read_tracing
from neurolight.io.geometry import is_plausible, spacing_warning
from neurolight.morphology.tree import concatenate_trees
from neurolight.progress import held_warnings, progress_bar

log = logging.getLogger(__name__)

_MOST_DRAWN = 2**31
_WIDE_PIXEL_RATIO = 3


def check_dataset(
    manifest: Path | str,
    *,
    overlays: Path | str | None = None,
    label_values: str | None = None,
    ignore_values: str | None = None,
) -> list[Finding]:
    """Read every file of a manifest, a folder or a named dataset, and report all that is wrong.

    Args:
        overlays: A folder for a picture of each label over its image, as ID.png.
        label_values: As for `read_manifest`, and so is `ignore_values`.
    """
    with held_warnings() as warnings:
        entries = read_manifest(manifest, label_values=label_values, ignore_values=ignore_values)
    name = Path(manifest).resolve().name
    return [*check_entries(entries, Store(), overlays=overlays), *as_findings(name, warnings)]


def check_entries(
    entries: Sequence[Entry], store: Store, *, overlays: Path | str | None = None
) -> list[Finding]:
    if overlays is not None:
        _refuse_own_files(entries, Path(overlays))
    findings, readable, labelled = [], [], []
    said: set[tuple[str, str]] = set()
    for number, entry in enumerate(progress_bar(entries, "Checking")):
        volume = StoredVolume(entry, store, number=number, min_radius=MIN_RADIUS)
        with held_warnings() as warnings:
            try:
                if volume.image.is_blank:
                    findings.append(Finding(volume.entry.id, "warning", "its image is blank"))
                volume.channels  # noqa: B018 - reading them is the check.
                readable.append(volume)
                own = check_label(volume) if volume.entry.label else []
                volume.ignore  # noqa: B018 - reading it is the check.
                findings += own
                _read_again(volume)
                is_sound = volume.entry.label and all(found.level != "error" for found in own)
                labelled += [volume] if is_sound else []
            except InputError as error:
                findings.append(Finding(volume.entry.id, "error", str(error)))
            if overlays is not None:
                (picture := overlay_of(volume.entry, Path(overlays))).unlink(missing_ok=True)
                if volume in readable[-1:]:
                    _draw(volume, picture)
        findings += as_findings(volume.entry.id, [one for one in warnings if one not in said])
        said.update(warnings)
    report_dark(readable)
    errors = [*find_joint_errors(readable), *find_empty_val(labelled)]
    errors += find_partial_labels(labelled)
    doubts = [*find_inverted(readable)]
    if any(any(volume.image.known_sizes) for volume in readable):
        doubts += [*find_bad_spacings(readable), *find_swapped(readable), *_mixed_pixels(readable)]
    elif readable:  # that is no fault
        log.info("No volume has a known spacing, so a run on them will resample no image.")
    return [*findings, *errors, *doubts]


def as_findings(name: str, warnings: Iterable[tuple[str, str]]) -> list[Finding]:
    """What `held_warnings` collected, each once."""
    return [Finding(name, "warning", text) for text in dict.fromkeys(text for _, text in warnings)]


def overlay_of(entry: Entry, folder: Path) -> Path:
    return folder / f"{file_name(entry.id)}.png"


def find_joint_errors(volumes: Sequence[StoredVolume]) -> list[Finding]:
    """What is wrong with readable volumes only when they are taken together."""
    return [*_copies(volumes), *_mixed_axes(volumes), *_mixed_channels(volumes)]


def find_empty_val(volumes: Sequence[StoredVolume]) -> list[Finding]:
    """An error if no label of val marks anything, as predicting nothing would then score best."""
    val = [volume for volume in volumes if volume.entry.split == "val" and volume.entry.label]
    if not val or any(len(volume.label.sites) for volume in val):
        return []
    message = (
        f"{val[0].entry.label}: is empty, and val has no other label that marks a voxel, so no "
        "checkpoint or threshold can be chosen; put a volume with neurites in val"
    )
    return [Finding(val[0].entry.id, "error", message)]


def check_channels(volumes: Sequence[StoredVolume]) -> None:
    """Raise unless all the volumes have the same number of channels."""
    for finding in _mixed_channels(volumes):
        raise InputError(f"{finding.id}: {finding.message}")


def report_dark(volumes: Sequence[StoredVolume]) -> None:
    """Name the images that are inverted, though the manifest does not ask for that."""
    if dark := [volume.entry.id for volume in volumes if volume.is_found_dark]:
        log.info(
            "Inverted, as their neurites are dark on a light ground: %s. The column 'invert' "
            "overrules that.",
            name_some(dark),
        )


def find_inverted(volumes: Sequence[StoredVolume]) -> Iterator[Finding]:
    """The images that seem to show dark neurites on a light ground."""
    for entry in (volume.entry for volume in volumes if _looks_inverted(volume)):
        remedy = f"if so, set its column 'invert' to {str(not entry.invert).lower()}"
        state = "as it is read, " if entry.invert else ""
        message = f"{entry.image}: {state}seems to show dark neurites on a light ground; {remedy}"
        yield Finding(entry.id, "warning", message)


def find_bad_spacings(
    volumes: Sequence[StoredVolume], target: Sizes | None = None
) -> list[Finding]:
    """One finding for all the volumes whose spacing is unknown, and one for the implausible."""
    faults: dict[bool, list[tuple[str, str]]] = {}
    for volume in volumes:
        if fault := spacing_fault(sizes := volume.image.known_sizes, target):
            faults.setdefault(any(sizes), []).append((volume.entry.id, fault))
    return [
        Finding(
            name,
            "warning",
            f"has {fault}{f', like {name_some(other for other, _ in more)}' * bool(more)}, "
            "so it is not resampled; give micrometres in the manifest's spacing columns",
        )
        for (name, fault), *more in faults.values()
    ]


def find_swapped(volumes: Sequence[StoredVolume], *, implausible: bool = False) -> list[Finding]:
    """One finding for the volumes whose spacing seems to be x y z, or also `implausible`."""
    faults = [
        (volume.entry, fault)
        for volume in volumes
        if (fault := spacing_warning(sizes := volume.image.known_sizes))
        and (implausible or is_plausible(sizes))
    ]
    more = f" ({len(faults) - 1} more volumes are in doubt)" * (len(faults) > 1)
    return [Finding(e.id, "warning", f"{e.image}: {fault}{more}") for e, fault in faults[:1]]


def _read_again(volume: StoredVolume) -> None:
    """A file gives its warnings as it is read, which the cache would otherwise spare it."""
    entry, shape = volume.decided, volume.image.shape
    with suppress(InputError), entry.open_image():  # an error is among the findings
        for path in filter(None, (entry.soma, entry.ignore, entry.label)):
            if is_tracing(path):
                entry.read_tracing(shape, volume.image.spacing)
            else:
                with entry.open_mask_file(path, shape):
                    pass


def _refuse_own_files(entries: Sequence[Entry], overlays: Path) -> None:
    """A dataset's images and masks are often called ID.png too."""
    pictures = {overlay_of(entry, overlays).resolve() for entry in entries}
    for entry in entries:
        files = entry.image, *entry.other_images, *entry.labels, entry.soma, entry.ignore
        for file in filter(None, files):
            if file.resolve() in pictures:
                raise InputError(f"{file}: an overlay would replace it; choose another --out")


def _copies(volumes: Sequence[StoredVolume]) -> Iterator[Finding]:
    """The same image in two splits, whatever its files' names, formats and types."""
    prints = [fingerprint_of(volume) for volume in volumes]
    lookup, first = Fingerprints(prints), dict[str, Entry]()
    for volume, own in zip(volumes, prints, strict=True):
        entry, keys = volume.entry, [volume.image.digest, *lookup.like(own)]
        twins = [first[key] for key in keys if key in first and first[key].split != entry.split]
        if twins and not volume.image.is_blank:
            yield Finding(
                entry.id,
                "error",
                f"{entry.image}: is in {entry.split}, and the same image is in {twins[0].split} as "
                f"{twins[0].id}; remove one of the two",
            )
        for key in filter(None, (volume.image.digest, own)):
            first.setdefault(key, entry)


def _looks_inverted(volume: StoredVolume) -> bool:
    return volume.of_image("inverted", lambda: looks_inverted(volume.image.lazy))


def _mixed_pixels(volumes: Sequence[StoredVolume]) -> list[Finding]:
    spacings = {volume.entry.id: volume.image.known_sizes for volume in volumes}
    pixels = sorted((s[-1], name) for name, s in spacings.items() if s[-1] and is_plausible(s))
    if not pixels or pixels[-1][0] <= _WIDE_PIXEL_RATIO * pixels[0][0]:
        return []
    (least, finest), (most, coarsest) = pixels[0], pixels[-1]
    message = (
        f"has pixels of {most:g} um, and {finest} of {least:g} um; check both spacings, as a "
        "network sees all images resampled to one (data.preprocessing.spacing)"
    )
    return [Finding(coarsest, "warning", message)]


def _mixed_channels(volumes: Sequence[StoredVolume]) -> list[Finding]:
    by_count = {max(len(v.entry.channels), 1): v.entry.id for v in reversed(volumes)}
    if len(by_count) < 2:
        return []
    few, many = min(by_count), max(by_count)
    message = (
        f"has {many} channels, but {by_count[few]} has {few}; name the same number for every row "
        "in the manifest's column 'channel'"
    )
    return [Finding(by_count[many], "error", message)]


def _mixed_axes(volumes: Sequence[StoredVolume]) -> list[Finding]:
    flat = [volume.entry for volume in volumes if len(volume.image.shape) == 2]
    if 0 < len(flat) < len(volumes):
        return [Finding(flat[0].id, "error", "is 2D among 3D images; a run takes one kind")]
    return []


def _draw(volume: StoredVolume, path: Path) -> None:
    """The label as the manifest places it, even off the image."""
    from neurolight.figures import draw_trees
    from neurolight.figures.overlay import draw_mask

    entry, image = volume.entry, volume.image
    if np.prod(image.shape) > _MOST_DRAWN:
        return
    try:
        if entry.label is None or is_tracing(entry.label):
            trees = [
                replace(entry, label=label)
                .placement(image.spacing)
                .apply(read_tracing(label), image.shape)
                for label in entry.labels
            ]
            placed = {label.name: tree for label, tree in zip(entry.labels, trees, strict=True)}
            if len(trees) > 2 or len(placed) < len(trees):  # files in two folders may share a name
                placed = {f"{len(trees)} tracings": concatenate_trees(trees)}
            draw_trees(path, placed, image[...], overwrite=True)
        else:
            draw_mask(path, image[...], volume.label[...], name=entry.label.name)
    except InputError:  # it is among the findings
        draw_trees(path, {}, image[...], overwrite=True)
