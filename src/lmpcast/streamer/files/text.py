"""Read a text file, whichever editor or system saved it."""

import codecs
import re
from pathlib import Path

from lmpcast.engine.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19]")
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path) -> str:
    """The file's text, with no byte-order mark and with "\\n" for each line ending."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder, not a file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name") from None
    text = _decode(data, path)
    if _CONTROL_CHARACTER.search(text):
        raise _not_text(path)
    return text.removesuffix(_DOS_END_OF_FILE).replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if data.startswith(mark):
            try:
                return data.decode(encoding).removeprefix("\ufeff")
            except UnicodeDecodeError as error:
                cause = f"marked as {encoding}, but damaged at byte {error.start}"
                raise InputError(f"{path}: {cause}") from None
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        try:
            return data.decode("windows-1252")
        except UnicodeDecodeError:
            raise _not_text(path) from None


def _not_text(path: Path) -> InputError:
    return InputError(
        f"{path}: not a text file (UTF-8, Windows-1252, or UTF-16 with a byte-order mark)"
    )
