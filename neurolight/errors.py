"""The error for a user's mistake."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """A fault in a user's file, option or config.

    The message is one line with the file, the cause and the remedy. The command line
    prints it without a traceback and exits with status 2.
    """


class LocatedError(InputError):
    """A fault in one file or one row of a manifest. Its message is "place: fault"."""

    def __init__(self, place: Path | str, fault: str) -> None:
        super().__init__(f"{place}: {fault}")
        self.place, self.fault = place, fault

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.place, self.fault), vars(self)


@contextmanager
def naming(place: Path | str) -> Iterator[None]:
    """Put `place` before any `InputError` that is not already about it, or about a file in it."""
    try:
        yield
    except InputError as error:
        if isinstance(error, LocatedError) and place in (error.place, *Path(error.place).parents):
            raise
        raise LocatedError(place, str(error)) from error


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not known: the nearest known one, or else all of them."""
    by_lower_case = {name.lower(): name for name in sorted(known)}
    if nearest := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return f"choose from {', '.join(by_lower_case.values())}"


def name_some(names: Iterable[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if listed[most:] else "")


def describe_failure(error: BaseException) -> str:
    """Another library's error in one line. If a package is missing, that is what it says."""
    if isinstance(error, ModuleNotFoundError) and error.name:
        return f"it needs the package {error.name.partition('.')[0]}, which is not installed"
    lines = str(error).strip().splitlines()
    return f"{lines[0] if lines else 'it failed'} ({type(error).__name__})"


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
