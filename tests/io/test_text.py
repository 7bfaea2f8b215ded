import codecs

import pytest

from neurolight.errors import InputError
from neurolight.io.text import read_text

TEXT = "image,note\na.tif,Zoë's 5 µm\n"


@pytest.mark.parametrize(
    "raw",
    [
        *(TEXT.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(TEXT.encode(e) for e in ("utf-16-le", "utf-16-be")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
        TEXT.encode() + b"\x1a",
        TEXT.encode().replace("µ".encode(), b"\xb5"),
    ],
)
def test_text_is_the_same_however_it_was_saved(tmp_path, raw):
    (tmp_path / "a.csv").write_bytes(raw)
    assert read_text(tmp_path / "a.csv") == TEXT


def test_a_guessed_code_page_is_reported_unless_only_comments_depend_on_it(tmp_path, caplog):
    (tmp_path / "a").write_bytes("# Zoë\n1 2\n".encode("cp1252"))
    read_text(tmp_path / "a")
    assert not caplog.text
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    read_text(tmp_path / "a")
    assert "line 2: not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"PK\x03\x04\x14\0\x06\0 a workbook", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "cut"),
    ],
)
def test_bytes_that_are_no_text_are_refused(tmp_path, raw, cause):
    (tmp_path / "a").write_bytes(raw)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: cannot be read"):
        read_text(tmp_path / "gone.csv")
