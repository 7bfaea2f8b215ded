"""`neurolight check`: find a dataset's faults before training does."""

import argparse
import json
import logging
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from neurolight.cli.overrides import refuse_hiding
from neurolight.errors import InputError
from neurolight.progress import silenced

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", metavar="MANIFEST", help="a CSV, a folder or a dataset's name")
    parser.add_argument("--out", type=Path, metavar="DIR", help="draw each label over its image")
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    parser.add_argument("--overwrite", action="store_true", help="replace the pictures in DIR")


def run(args: argparse.Namespace) -> None:
    from neurolight.data import check_dataset, read_manifest
    from neurolight.data.layouts import write_as_manifest
    from neurolight.reports.text import count, printable

    refuse_hiding(args.manifest, args.out)
    if args.out and not args.overwrite and (old := next(args.out.glob("*.png"), None)):
        raise InputError(f"{old}: already exists; choose another --out, or pass --overwrite")
    findings = check_dataset(args.manifest, overlays=args.out)
    errors = [finding for finding in findings if finding.level == "error"]
    with silenced("neurolight"):  # the manifest's warnings have been given
        splits = Counter(entry.split for entry in read_manifest(args.manifest))
        if args.out and Path(args.manifest).is_dir():
            write_as_manifest(Path(args.manifest), args.out / "manifest.csv")
    if args.json:
        print(json.dumps({"format": 1, "splits": splits, "findings": [*map(asdict, findings)]}))
    else:
        for finding in findings:
            print(printable(f"{finding.level}: {finding.id}: {finding.message}"))
        shares = ", ".join(f"{splits[split]} {split}" for split in ("train", "val", "test"))
        faults = f"{count(len(errors), 'error')}, {count(len(findings) - len(errors), 'warning')}"
        print(f"{count(splits.total(), 'volume')} ({shares}): {faults}.")
    if args.out:
        log.info("The overlays are in %s", args.out)
    if errors:
        raise InputError(
            f"{args.manifest}: has {count(len(errors), 'error')}, first at {errors[0].id}"
        )
