"""`neurolight check`: find a dataset's faults before training does."""

import argparse
import json
import logging
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from neurolight.cli.overrides import refuse_hiding
from neurolight.data import Entry, read_manifest
from neurolight.data.checks.dataset import as_findings, check_entries, overlay_of
from neurolight.data.manifest.layouts import UnknownLayout
from neurolight.data.manifest.proposal import propose_manifest, write_as_manifest
from neurolight.data.store import Store
from neurolight.errors import InputError
from neurolight.io.formats import MANIFEST_FILE
from neurolight.progress import held_warnings
from neurolight.reports.text import count, printable

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", metavar="MANIFEST", help="a CSV, a folder or a dataset's name")
    parser.add_argument("--out", type=Path, metavar="DIR", help="draw each label over its image")
    for name, what in ("label", "neurite, such as 2 or 1+"), ("ignore", "ignored, such as 0,4"):
        parser.add_argument(
            f"--data.{name}_values",
            f"--{name}-values",
            dest=f"{name}_values",
            metavar="VALUES",
            help=f"which values of a mask are {what}",
        )
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    parser.add_argument("--overwrite", action="store_true", help="replace the pictures in DIR")


def run(args: argparse.Namespace) -> None:
    refuse_hiding(args.manifest, args.out)
    if args.out and not args.overwrite and (old := next(args.out.glob("*.png"), None)):
        raise InputError(f"{old}: already exists; choose another --out, or pass --overwrite")
    with held_warnings() as warnings:
        entries = _entries(args)
    findings = check_entries(entries, Store(), overlays=args.out)
    findings += as_findings(Path(args.manifest).resolve().name, warnings)
    errors = [finding for finding in findings if finding.level == "error"]
    splits = Counter(entry.split for entry in entries)
    if args.json:
        print(json.dumps({"format": 1, "splits": splits, "findings": [*map(asdict, findings)]}))
    else:
        for finding in findings:
            print(printable(f"{finding.level}: {finding.id}: {finding.message}"))
        shares = ", ".join(f"{splits[split]} {split}" for split in ("train", "val", "test"))
        faults = f"{count(len(errors), 'error')}, {count(len(findings) - len(errors), 'warning')}"
        print(f"{count(splits.total(), 'volume')} ({shares}): {faults}.")
    if args.out and any(overlay_of(entry, args.out).exists() for entry in entries):
        log.info("The overlays are in %s", args.out)
    if errors:
        raise InputError(
            f"{args.manifest}: has {count(len(errors), 'error')}, first at {errors[0].id}"
        )


def _entries(args: argparse.Namespace) -> list[Entry]:
    """The volumes. A folder's are also written as a manifest, to edit or to confirm."""
    folder = Path(args.manifest)
    values = {"label_values": args.label_values, "ignore_values": args.ignore_values}
    try:
        entries = read_manifest(args.manifest, **values)
    except UnknownLayout:
        proposed = propose_manifest(folder, args.out, **values)
        log.warning(
            "%s: is a folder of no known layout, so its files were paired by name in %s; look it "
            "over, and give that file as --data.manifest",
            *(folder, proposed),
        )
        return read_manifest(proposed, **values)
    if args.out and folder.is_dir() and not (folder / MANIFEST_FILE).exists():
        write_as_manifest(entries, args.out / MANIFEST_FILE)
    return entries
