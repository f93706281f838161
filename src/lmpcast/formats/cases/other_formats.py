"""Choose the reader for a case that is not a MATPOWER file."""

import importlib.util
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.formats.cases.draft import Draft
from lmpcast.formats.cases.tools.egret import is_egret, read_egret
from lmpcast.formats.cases.tools.pandapower_file import is_pandapower
from lmpcast.formats.cases.tools.pandapower_network import read_pandapower
from lmpcast.formats.cases.tools.powsybl_file import cgmes_profiles
from lmpcast.formats.cases.tools.powsybl_network import read_cgmes, read_iidm
from lmpcast.formats.cases.tools.pypsa_folder import is_pypsa_folder
from lmpcast.formats.cases.tools.pypsa_network import read_pypsa
from lmpcast.formats.text import read_bytes, read_text
from lmpcast.formats.wording import blaming, install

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
        return partial(read_pypsa, path, encoding) if is_pypsa else partial(_cgmes, path)
    if suffix in _TEXT:
        return partial(_from_text, read_text(path, encoding), suffix, path)
    data = read_bytes(path)
    if suffix == ".nc":
        return partial(read_pypsa, path, encoding)
    if suffix in _IIDM or (suffix == ".xml" and _IIDM_NAMESPACE in data[:9999].replace(b"\0", b"")):
        return partial(read_iidm, data, ".xiidm", str(path))
    return partial(_cgmes, path)


def _cgmes(path: Path) -> Draft:
    """powerio serves where PowSyBl is not installed, though the two differ on transformers."""
    if importlib.util.find_spec("pypowsybl") is not None:
        return read_cgmes(path)
    profiles = cgmes_profiles(path)
    with TemporaryDirectory() as scratch:
        for name, data in profiles.items():
            Path(scratch, name).write_bytes(data)
        try:
            draft = _exchanged(Path(scratch), "cgmes", path)
        except InputError as error:
            fix = f"more models are read by the pypowsybl package; {install('grids')}"
            raise InputError(f"{error}; {fix}") from None
    doubt = "without pypowsybl, a CGMES model's transformers, limits and HVDC lines may be misread"
    draft.note(doubt, install("grids"))
    return draft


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


def _exchanged(source: str | Path, form: str | None, path: Path) -> Draft:
    from lmpcast.formats.cases.exchange.build import draft_of  # powerio is large
    from lmpcast.formats.cases.exchange.network import read_network

    return draft_of(read_network(source, path.name.lower(), form), str(path))
