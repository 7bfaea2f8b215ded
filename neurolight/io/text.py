"""Users' text files, however they were saved."""

import codecs
import logging
import re
from pathlib import Path

from neurolight.errors import LocatedError
from neurolight.io.images.limits import MOST_TEXT_BYTES

log = logging.getLogger(__name__)

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}


def read_text(path: Path | str, *, comment: str = "#", most_bytes: int = MOST_TEXT_BYTES) -> str:
    r"""Decode UTF-8, UTF-16, UTF-32 or else Windows-1252. Lines end in "\n"."""
    try:
        if Path(path).stat().st_size > most_bytes:
            raise LocatedError(
                path, f"is over the limit of {most_bytes:,} bytes; if it is sound, save it in parts"
            )
        raw = Path(path).read_bytes()
    except OSError as error:
        raise LocatedError(path, f"cannot be read ({error.strerror}); check the path") from error
    try:
        text = raw.decode(_encoding(raw), errors="surrogateescape")
    except UnicodeDecodeError as error:
        raise LocatedError(path, "is cut short or damaged; save it again as UTF-8") from error
    if "\0" in text:
        raise LocatedError(path, "is not a text file, or is damaged; save it as UTF-8 text")
    # Files that were joined carry marks in the middle, and DOS ended a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    # Each passage through a transfer in text mode adds a return before the line feed.
    for ending in "\r\r\r\n", "\r\r\n", "\r\n", "\r":
        text = text.replace(ending, "\n")
    if text.isascii():
        return text
    if _UNDECODED.search(text):
        _warn_of_guess(path, text, comment)
    return _as_windows_1252(text)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that is half of each ASCII character.
    start = raw[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"


def _as_windows_1252(text: str) -> str:
    """Decode the bytes that were not UTF-8. One of them does not spoil the rest of the file."""
    return text.translate(_WINDOWS_1252) if _UNDECODED.search(text) else text


def _warn_of_guess(path: Path | str, text: str, comment: str) -> None:
    """A file does not name its code page. In a comment, a wrong guess does no harm."""
    guessed = rf"(?m)^(?![^\S\n]*+{re.escape(comment)}).*{_UNDECODED.pattern}.*"
    if line := re.search(guessed, text):
        log.warning(
            "%s, line %d: not UTF-8, so read as Windows-1252: %r; if that is wrong, "
            "save the file as UTF-8",
            path,
            text.count("\n", 0, line.start()) + 1,
            _as_windows_1252(line[0][:80]),
        )
