"""Users' text files, however they were saved."""

import logging
import math
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from neurolight.errors import LocatedError
from neurolight.io.images.limits import MOST_TEXT_BYTES, check_count

log = logging.getLogger(__name__)

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
"""UTF-16 and UTF-32 need their byte order mark. Without it, nearly any bytes would pass."""


def decode(raw: bytes, source: Path | str) -> CharsetMatch:
    """The bytes as text, which `str` gives."""
    # The library's threshold and ranking are made for prose. They refuse some short tables, and
    # take others for Windows-1252 though they are sound UTF-8.
    found = from_bytes(raw, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    match = min(found, key=lambda match: match.encoding == "cp1252", default=None)
    if match is None or "\0" in str(match):
        raise LocatedError(source, "is not a text file, or is damaged; save it as UTF-8 text")
    return match


def read_text(path: Path | str, *, most_bytes: int = MOST_TEXT_BYTES, warns: bool = True) -> str:
    r"""A file's text, with lines that end in "\n".

    Args:
        warns: Whether to say so if it is read as Windows-1252, which a file never states.
    """
    try:
        check_count(Path(path), Path(path).stat().st_size, most_bytes, "bytes")
        decoded = decode(Path(path).read_bytes(), path)
    except OSError as error:
        raise LocatedError(path, f"cannot be read ({error.strerror}); check the path") from error
    if warns and decoded.encoding == "cp1252":
        log.warning("%s: is read as Windows-1252; if that is wrong, save it as UTF-8", path)
    # Files that were joined carry marks in the middle, and DOS ended a file with Ctrl-Z.
    text = str(decoded).replace("\ufeff", "").removesuffix("\x1a")
    # Each passage through a transfer in text mode adds a return before the line feed.
    for ending in "\r\r\r\n", "\r\r\n", "\r\n", "\r":
        text = text.replace(ending, "\n")
    return text
