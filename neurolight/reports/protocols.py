"""Why runs of two protocols cannot be ranked together."""

from collections.abc import Mapping
from typing import Any

from neurolight.reports.text import flatten

_DATA = {"val_data": "val data", "test_data": "test data"}


def compare_protocols(parts: Mapping[str, Any], reference: Mapping[str, Any]) -> dict[str, str]:
    """A phrase on each of the `protocol_parts` that differs from the reference's, by its key."""
    return {
        key: _describe(key, parts.get(key), reference.get(key))
        for key in {**reference, **parts}
        if parts.get(key) != reference.get(key)
    }


def _describe(part: str, value: Any, reference: Any) -> str:
    if part in _DATA:
        return f"{'other' if value else 'no'} {_DATA[part]}"
    ours, theirs = flatten({part: value}), flatten({part: reference})
    # Settings that only one side has follow from another class, which is named.
    shared = [key for key in ours if key in theirs and ours[key] != theirs[key]]
    return "; ".join(
        f"{key.replace('.init_args', '')} is {ours.get(key, 'unset')}, "
        f"not {theirs.get(key, 'unset')}"
        for key in shared or sorted(ours.keys() ^ theirs.keys())
    )
