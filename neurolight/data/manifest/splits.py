"""Dividing volumes among train, val and test, so that none leaks into another split."""

import hashlib
import logging
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from scipy.cluster.hierarchy import DisjointSet

from neurolight.data.manifest.entry import Entry, Split
from neurolight.errors import InputError
from neurolight.io.images.containers import split_member

log = logging.getLogger(__name__)

Part = TypeVar("Part", bound=Hashable)

SHARES: dict[Split, float] = {"train": 0.7, "val": 0.15, "test": 0.15}


def assign_splits(
    entries: Sequence[Entry], stated: Mapping[str, Split], *, seed: int
) -> dict[str, Split]:
    """Give each entry's id a split: the one `stated` for it, or else a seeded one.

    Entries that share a group or an image file stay together. A val or test set that is stated
    gains only such relatives, and volumes without labels go to train if others have labels.
    The order of the entries does not matter.
    """
    _check_stated(entries, stated)
    any_labels = any(entry.label for entry in entries)
    splits = dict(stated)
    free = []
    for family in _families(entries):
        ids = [entry.id for entry in family if entry.id not in stated]
        if not ids:
            continue
        if split := _inherited_split(family, stated):
            splits |= dict.fromkeys(ids, split)
        elif any_labels and not any(entry.label for entry in family):
            splits |= dict.fromkeys(ids, "train")
        else:
            free.append(ids)
    counts = Counter(
        splits[e.id] for e in entries if e.id in splits and (e.label or not any_labels)
    )
    shares = {s: share for s, share in SHARES.items() if s == "train" or s not in stated.values()}
    return splits | _draw(free, counts, shares, seed)


def assign_fold(entries: Sequence[Entry], *, folds: int, fold: int, seed: int) -> list[Entry]:
    """The entries with the splits of one fold of a cross-validation, whatever they had before.

    The labelled entries are dealt into `folds` parts, with each group or image file in one. Part
    `fold` is test, and val is drawn from the others. Entries without a labelled relative train.
    """
    labelled = [family for family in _families(entries) if any(e.label for e in family)]
    families = [[entry.id for entry in family] for family in labelled]
    if len(families) < folds:
        what = "groups" if any(entry.group for entry in entries) else "images"
        raise InputError(
            f"has {len(families)} {what} with a label, too few for data.folds {folds}; "
            "each fold needs one to test"
        )
    parts = _draw(families, Counter(), dict.fromkeys(range(folds), 1 / folds), seed)
    others = [ids for ids in families if parts[ids[0]] != fold]
    shares: dict[Split, float] = {"train": 1 - SHARES["val"], "val": SHARES["val"]}
    splits = _draw(others, Counter(), shares, seed * folds + fold)
    splits |= {name: "test" for name, part in parts.items() if part == fold}
    return [replace(e, split=splits.get(e.id, "train"), fold=parts.get(e.id)) for e in entries]


def group_key(name: str) -> str:
    """The same for "Fly 1" and "fly1", so that a slip in typing does not divide a group."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _draw(
    families: list[list[str]], counts: Counter[Part], shares: Mapping[Part, float], seed: int
) -> dict[str, Part]:
    """Hand the shuffled families one by one to the split that is furthest below its share."""
    total = counts.total() + sum(map(len, families))

    def turn(ids: list[str]) -> tuple[float, bytes]:
        # A family too large for val or test goes first, while train has room for it.
        size = max(len(ids), SHARES["test"] * total)
        return -size, hashlib.sha256(f"{seed} {min(ids)}".encode()).digest()

    splits: dict[str, Part] = {}
    for position, ids in enumerate(sorted(families, key=turn)):
        empty = [split for split in shares if not counts[split]]
        if len(families) - position <= len(empty):
            split = empty[0]
        else:
            split = max(shares, key=lambda split: shares[split] * total - counts[split])
        counts[split] += len(ids)
        splits |= dict.fromkeys(ids, split)
    return splits


def _file(entry: Entry) -> Hashable:
    """The same for all the paths and links that lead to one image."""
    stored, member = split_member(entry.image)
    status = stored.stat()
    # Some network file systems number no files.
    return (status.st_dev, status.st_ino, member) if status.st_ino else entry.image.resolve()


def _families(entries: Sequence[Entry]) -> list[list[Entry]]:
    """The sets of entries that are linked by groups and image files."""
    files = [*map(_file, entries)]
    linked, families = DisjointSet(files), defaultdict(list)
    for entry, file in zip(entries, files, strict=True):
        if entry.group:
            linked.add(group := group_key(entry.group))
            linked.merge(file, group)
    for entry, file in zip(entries, files, strict=True):
        families[linked[file]].append(entry)
    return list(families.values())


def _inherited_split(family: list[Entry], stated: Mapping[str, Split]) -> Split | None:
    found = sorted({stated[entry.id] for entry in family if entry.id in stated})
    if len(found) > 1:
        entry = next(entry for entry in family if entry.id not in stated)
        raise InputError(
            f"{entry.source}: has no split, and rows of its group or image are in "
            f"{' and '.join(found)}; give this row a split too"
        )
    return found[0] if found else None


def _check_stated(entries: Sequence[Entry], stated: Mapping[str, Split]) -> None:
    """Raise if one image is in two splits, which is always a leak.

    A group in two splits may just name a source, such as a lab, so its runs are ranked apart.
    """
    first_of_file: dict[Hashable, Entry] = {}
    first_of_group: dict[str, Entry] = {}
    divided = []
    for entry in (entry for entry in entries if entry.id in stated):
        split = stated[entry.id]
        twin = first_of_file.setdefault(_file(entry), entry)
        if stated[twin.id] != split:
            raise InputError(
                f"{entry.source}: {entry.image.name} is in {split} here, and in {stated[twin.id]} "
                f"as {twin.id}; an image belongs to one split"
            )
        if entry.group:
            relative = first_of_group.setdefault(group_key(entry.group), entry)
            if stated[relative.id] != split:
                divided.append(entry)
    if divided:
        log.warning(
            "%s: the split column puts the group %r in several splits, so leaderboards mark its "
            "scores as leaked; leave the splits empty, or call the column 'kind' if it only names "
            "a source",
            divided[0].source,
            divided[0].group,
        )
