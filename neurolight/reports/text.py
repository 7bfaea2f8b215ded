"""Users' text and settings, in a form that can be shown."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from neurolight.config.keys import as_text


def printable(text: str) -> str:
    """One line, with control characters and undecodable bytes spelled out as escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def count(n: int, noun: str) -> str:
    """As in '1 run' and '5,000 runs'."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Each setting of a nested config as text, by its dotted key."""
    flat = {}
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = as_text(value)
    return flat


def shorten_keys(keys: Collection[str]) -> dict[str, str]:
    """The shortest ending of each dotted key that no other key shares."""
    parts = {
        key: [part for part in key.split(".") if part not in ("init_args", "class_path")]
        for key in keys
    }
    endings = {
        key: [".".join(words[start:]) for start in reversed(range(len(words)))]
        for key, words in parts.items()
    }
    uses = Counter(ending for options in endings.values() for ending in options)
    return {
        key: next((ending for ending in options if uses[ending] == 1), key)
        for key, options in endings.items()
    }
