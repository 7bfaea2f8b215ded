"""`neurolight datasets`: list the datasets that have a name, or write one out."""

import json
import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from neurolight.data.named import named_manifest
from neurolight.datasets.catalogue import DATASETS, find_dataset
from neurolight.datasets.dataset import Dataset
from neurolight.datasets.origins import Origin
from neurolight.datasets.preparing import cached_folder, refuse_used_folder, write_dataset
from neurolight.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="one dataset, such as sim-3d")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write its images, labels and manifest here"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier copy in DIR")
    parser.add_argument("--json", action="store_true", help="print the list as JSON")
    parser.epilog = (
        "A name can stand wherever a manifest does, as in --data.manifest sim-3d. Listing fetches "
        "nothing. $NEUROLIGHT_MIRROR names a URL or a folder to fetch from in place of GitHub."
    )


def run(args: Namespace) -> None:
    chosen = list(DATASETS.values()) if args.name is None else [find_dataset(args.name)]
    if args.out and args.name is None:
        raise InputError(f"--out needs a dataset's name; choose from {', '.join(DATASETS)}")
    if args.out:
        refuse_used_folder(args.out, overwrite=args.overwrite)
        named_manifest(args.name)
        log.info("Wrote %s", write_dataset(args.name, args.out, overwrite=args.overwrite))
    if args.json:
        print(json.dumps({"format": 1, "datasets": [*map(_record, chosen)]}))
    else:
        print(*map(_describe, chosen), sep="\n\n")


def _record(dataset: Dataset) -> dict[str, Any]:
    source, folder = dataset.source, cached_folder(dataset)
    origin = source if isinstance(source, Origin) else None
    return {
        "name": dataset.name,
        "version": dataset.version,
        "summary": dataset.summary,
        "splits": {split: dataset.counts.get(split, 0) for split in ("train", "val", "test")},
        "megabytes": dataset.megabytes,
        "terms": dataset.terms,
        "citation": dataset.citation,
        "address": origin and origin.shown_address,
        "commit": origin and origin.commit,
        "made_from": None if origin else source,
        "cached": str(folder) if folder.is_dir() else None,
    }


def _describe(dataset: Dataset) -> str:
    record = _record(dataset)
    size = ", ".join(f"{count} {split}" for split, count in record["splits"].items())
    size += f"; about {dataset.megabytes:,} MB" if dataset.megabytes else "; size unknown"
    if record["address"]:
        source = f"Fetched from {record['address']} at {record['commit'][:10]}"
    else:
        source = f"Made from {dataset.source}" if dataset.source else "Made on this machine"
    state = f"Cached in {record['cached']}" if record["cached"] else "Not cached"
    lines = f"{size}. {state}.", f"{source} on first use.", dataset.credit
    return "\n  ".join([f"{dataset.name}: {dataset.summary}.", *lines])
