"""A dataset by name as a manifest, checked before its first use."""

import logging
from contextlib import suppress
from pathlib import Path

from neurolight.cache import lock_entry
from neurolight.data.checks.dataset import check_entries
from neurolight.data.manifest.reading import read_manifest
from neurolight.data.store import Store
from neurolight.datasets.catalogue import find_dataset
from neurolight.datasets.preparing import prepare
from neurolight.io.formats import MANIFEST_FILE

log = logging.getLogger(__name__)

_CHECKED = ".checked"
_MOST_SHOWN = 5


def named_manifest(name: str, cache: Path | None = None) -> Path:
    """The manifest of the cached copy, which is fetched or made if there is none."""
    folder = prepare(name, cache)
    manifest, mark = folder / MANIFEST_FILE, folder / _CHECKED
    if find_dataset(name).source is None or mark.exists():
        return manifest
    with lock_entry(folder):
        if not mark.exists():
            _check(name, manifest, Store(cache))
            with suppress(OSError):  # the next use then checks again
                mark.touch()
    return manifest


def _check(name: str, manifest: Path, store: Store) -> None:
    """Log the findings without raising, as a user cannot mend a pinned dataset."""
    entries = read_manifest(manifest)
    findings = sorted(check_entries(entries, store), key=lambda finding: finding.level)
    for finding in findings[:_MOST_SHOWN]:
        log.warning("%s: %s: %s", finding.level, finding.id, finding.message)
    if findings:
        log.warning("'neurolight check %s' lists all its findings, %d.", name, len(findings))
    else:
        log.info("Checked the %d volumes of %s, and found no fault.", len(entries), name)
