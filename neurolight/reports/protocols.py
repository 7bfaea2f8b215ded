"""In words, why the runs of two protocols cannot be ranked together."""

from collections.abc import Mapping
from typing import Any

from neurolight.reports.text import flatten_as_text

_UNSET = "unset"
_HASHES = {
    "val_data": "the val data differs",
    "test_data": "the test data differs",
    "data": "the data differs, or is dealt into other folds",
}


def compare_protocols(parts: Mapping[str, Any], reference: Mapping[str, Any]) -> dict[str, str]:
    """A phrase on each of the `protocol_parts` that differs from the reference's, by its key."""
    if ("folds" in parts) != ("folds" in reference):
        # Their hashes are of different things, so they do not show whether the data differs.
        rest = compare_protocols(_without_data(parts), _without_data(reference))
        return {"folds": f"{_splitting(parts)}, not {_splitting(reference)}"} | rest
    return {
        key: _describe(key, parts.get(key, _UNSET), reference.get(key, _UNSET))
        for key in {**reference, **parts}
        if parts.get(key, _UNSET) != reference.get(key, _UNSET)
    }


def _without_data(parts: Mapping[str, Any]) -> dict[str, Any]:
    return {key: part for key, part in parts.items() if key not in (*_HASHES, "folds")}


def _splitting(parts: Mapping[str, Any]) -> str:
    return f"a cross-validation in {parts['folds']} folds" if "folds" in parts else "a fixed split"


def _describe(part: str, value: Any, reference: Any) -> str:
    if part in _HASHES:
        return _HASHES[part]
    ours, theirs = flatten_as_text({part: value}), flatten_as_text({part: reference})
    # Settings that only one side has follow from another class, which is named.
    shared = [key for key in ours if key in theirs and ours[key] != theirs[key]]
    return "; ".join(
        f"{key.replace('.init_args', '')} is {ours.get(key, _UNSET)}, not {theirs.get(key, _UNSET)}"
        for key in shared or sorted(ours.keys() ^ theirs.keys())
    )
