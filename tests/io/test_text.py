import codecs
import re

import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from neurolight.errors import InputError
from neurolight.io import read_tracing_spacing
from neurolight.io.text import read_text

TEXT = "image,note\na.tif,Zoë's 5 µm\n"


@pytest.mark.parametrize(
    "raw",
    [
        *(TEXT.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
        TEXT.encode() + b"\x1a",
    ],
)
def test_text_is_the_same_however_it_was_saved(tmp_path, raw):
    (tmp_path / "a.csv").write_bytes(raw)
    assert read_text(tmp_path / "a.csv") == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@given(text=st.text("abXY_12,.# \n" * 2 + "éµüÅ°", max_size=40))
@example(text="id,a\n1,5°\n")
def test_a_short_text_is_never_misread(tmp_path_factory, encoding, text):
    (path := tmp_path_factory.getbasetemp() / "short.csv").write_bytes(text.encode(encoding))
    # These pairs of Windows-1252 are also one letter of UTF-8.
    assume(encoding != "cp1252" or not re.search("[Åé][µ°]", text))
    assert read_text(path) == text


def test_windows_1252_is_reported_unless_only_comments_depend_on_it(tmp_path, caplog):
    (tmp_path / "a.swc").write_bytes("# units: µm\n1 1 0 0 0 1 -1\n".encode("cp1252"))
    assert (read_tracing_spacing(tmp_path / "a.swc"), caplog.text) == ((1, 1, 1), "")
    read_text(tmp_path / "a.swc")
    assert "is read as Windows-1252" in caplog.text


@pytest.mark.parametrize(
    "raw", [b"PK\x03\x04\x14\0\x06\0 a workbook", TEXT.encode("utf-16")[:-1], b"image\n\x81"]
)
def test_bytes_that_are_no_text_are_refused(tmp_path, raw):
    (tmp_path / "a.csv").write_bytes(raw)
    with pytest.raises(InputError, match=r"a\.csv: is not a text file"):
        read_text(tmp_path / "a.csv")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: cannot be read"):
        read_text(tmp_path / "gone.csv")
