"""Reading text however it was saved, and writing it whole."""

import os

import pytest

from rfsim.errors import InputError, InputWarning
from rfsim.files import text
from rfsim.files.atomic import replacing
from rfsim.files.text import read_text

TEXT = "# 25 °C – 3 µm\na = 1\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings_and_line_ends(encoding, mark, end, tmp_path):
    (tmp_path / "a").write_bytes((mark + TEXT.replace("\n", end) + "\x1a").encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_code_page_is_a_guess(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(InputWarning, match="line 1 is not UTF-8"):
        assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(range(40)), "binary"),
        (b"PK\x03\x04", "workbook"),
        (b"\xff\xfea", "damaged"),
        (b"a" * 99, "too large"),
    ],
)
def test_refusals(content, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 50)
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=f"a: .*{cause}"):
        read_text(tmp_path / "a")


def test_what_is_not_a_file(tmp_path):
    for path, cause in ((tmp_path / "a", "no such file"), (tmp_path, "a directory"), (None, "not the path")):
        with pytest.raises(InputError, match=cause):
            read_text(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "plain").write_text("")
    with replacing(tmp_path / "a") as file:
        file.write("old")
    with pytest.raises(InputError, match="a: cannot write it: full"), replacing(tmp_path / "a") as file:
        file.write("new")
        raise OSError(28, "full")
    assert (tmp_path / "a").read_text() == "old" and len(os.listdir(tmp_path)) == 2
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "plain").stat().st_mode
