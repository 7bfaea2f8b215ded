"""Short hashes of content, for caches and for telling experiments apart."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from neurolight.arrays import Volume

_LENGTH = 16


def digest(*values: Any) -> str:
    """Hash JSON-like values. The order of a mapping's keys does not count."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:_LENGTH]


def digest_array(array: Volume) -> str:
    """Hash an array's shape, type and values."""
    values = hashlib.sha256(np.ascontiguousarray(array).ravel().view(np.uint8).data).hexdigest()
    return digest(array.shape, array.dtype.str, values)


def digest_file(path: Path) -> str:
    """Hash a file's bytes, or the names and bytes of everything in a folder."""
    if path.is_dir():
        return digest({child.name: digest_file(child) for child in path.iterdir()})
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_LENGTH]


def file_name(text: str) -> str:
    """Any text as one part of a path. If that changes it, a hash keeps it apart from others."""
    safe = re.sub(r"[^\w=,.+-]+|^\.", "_", text)[:100]
    return safe if safe == text else f"{safe}-{digest(text)[:6]}"
