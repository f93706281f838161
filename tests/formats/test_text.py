import codecs

import pytest

from lmpcast.engine.errors import InputError
from lmpcast.formats.text import read_text

TEXT = "Zürich, 20 €\nsecond line\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "windows-1252"),
    ],
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, mark, encoding, newline):
    path = tmp_path / "saved.txt"
    path.write_bytes(mark + TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04\x14\x00", "not a text file"),
        (b"\x81\x8d\xff", "not a text file"),
        ("no mark".encode("utf-16-le"), "not a text file"),
        (TEXT.encode("utf-16")[:-1], "marked as UTF-16, but damaged"),
    ],
)
def test_file_that_is_not_text_is_refused_by_name(tmp_path, data, cause):
    path = tmp_path / "odd.txt"
    path.write_bytes(data)
    with pytest.raises(InputError, match=rf"odd\.txt: {cause}"):
        read_text(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.csv", "absent.csv: no such file"),
        ("folder", "folder: this is a folder"),
        ("file/inner", "inner: cannot be read"),
        ("a\0b", "is not a valid file name"),
    ],
)
def test_path_that_cannot_be_read_is_refused_by_name(tmp_path, name, message):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name)
