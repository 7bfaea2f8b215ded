"""The error for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A fault in a user's file, option or config.

    The message is one line with the file, the cause and the remedy. The command line
    prints it without a traceback and exits with status 2.
    """


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not known: the nearest known one, or else all of them."""
    by_lower_case = {name.lower(): name for name in sorted(known)}
    if nearest := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return f"choose from {', '.join(by_lower_case.values())}"


def require_at_least(least: float, section: str, **settings: float | None) -> None:
    """Raise for a setting under `least`, naming it by its config key. None always passes."""
    for name, value in settings.items():
        if value == float("inf"):
            raise InputError(f"{section}.{name} is {value}; give a finite number")
        if value is not None and not value >= least:
            raise InputError(f"{section}.{name} is {value}; give {least} or more")


def require_fraction(section: str, **settings: float | None) -> None:
    """Raise for a setting outside 0 to 1, naming it by its config key. None always passes."""
    for name, value in settings.items():
        if value is not None and not 0 <= value <= 1:
            raise InputError(f"{section}.{name} is {value}; give 0 to 1")
