"""Choose the reader for a case that is not a MATPOWER file."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.formats.cases.draft import Draft
from lmpcast.formats.cases.tools.egret import is_egret, read_egret
from lmpcast.formats.cases.tools.pandapower_file import is_pandapower
from lmpcast.formats.cases.tools.pandapower_network import read_pandapower
from lmpcast.formats.cases.tools.powsybl_network import read_cgmes, read_iidm
from lmpcast.formats.cases.tools.pypsa_folder import is_pypsa_folder
from lmpcast.formats.cases.tools.pypsa_network import read_pypsa
from lmpcast.formats.text import read_bytes, read_text
from lmpcast.formats.wording import blaming

# powerio's name for each.
_EXCHANGED = {
    ".aux": "powerworld",
    ".cdf": "ieee-cdf",
    ".epc": "pslf",
    ".rawx": "psse-rawx",
    ".uct": "ucte",
}
_TEXT = (*_EXCHANGED, ".jiidm", ".json", ".raw")
_IIDM = (".iidm", ".xiidm")  # XML states its own encoding
SUFFIXES = (*_TEXT, *_IIDM, ".nc", ".xml", ".zip")
_IIDM_NAMESPACE = b"/schema/iidm/"


def read_other_format(path: Path, encoding: str | None) -> tuple[Case, frozenset[int]]:
    """With the units for which the file has no cost."""
    read = _reader(path, encoding)
    with blaming(path):
        return read().case()


def _reader(path: Path, encoding: str | None) -> Callable[[], Draft]:
    """A fault in opening the file names the path by itself."""
    suffix = path.suffix.lower()
    if path.is_dir():
        is_pypsa = is_pypsa_folder(path)
        return partial(read_pypsa, path, encoding) if is_pypsa else partial(read_cgmes, path)
    if suffix in _TEXT:
        return partial(_from_text, read_text(path, encoding), suffix, path)
    data = read_bytes(path)
    if suffix == ".nc":
        return partial(read_pypsa, path, encoding)
    if suffix in _IIDM or (suffix == ".xml" and _IIDM_NAMESPACE in data[:9999].replace(b"\0", b"")):
        return partial(read_iidm, data, ".xiidm", str(path))
    return partial(read_cgmes, path)


def _from_text(text: str, suffix: str, path: Path) -> Draft:
    if suffix == ".raw":
        from lmpcast.formats.cases.raw.read import read_raw  # it imports powerio

        return read_raw(text, str(path))
    if suffix in _EXCHANGED:
        return _exchanged(text, _EXCHANGED[suffix], path)
    try:
        document = json.loads(text)
    except (RecursionError, ValueError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if isinstance(document, dict):
        if is_pandapower(document):
            return read_pandapower(document, str(path))
        if is_egret(document):
            return read_egret(document, str(path))
        if suffix == ".jiidm" or "caseDate" in document:
            return read_iidm(text.encode(), ".jiidm", str(path))
    return _exchanged(text, None, path)


def _exchanged(text: str, form: str | None, path: Path) -> Draft:
    from lmpcast.formats.cases.exchange.build import draft_of  # powerio is large
    from lmpcast.formats.cases.exchange.network import read_network

    return draft_of(read_network(text, path.name.lower(), form), str(path))
