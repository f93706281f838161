"""Load an IIDM file, or the profiles of a CGMES model, with PowSyBl."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.unpacking import check_unpacked_size
from lmpcast.formats.text import read_bytes

Files = dict[str, bytes]  # by name

_PROFILES = (".xml", ".zip")
_DEEPEST = 3  # a model's archive often holds one archive for each profile
_TOPOLOGY = b"TopologicalNode rdf:"


def load_network(files: Files) -> Any:
    import pypowsybl.network

    # Alone in a folder, because PowSyBl also tries files of the same stem in other formats.
    with TemporaryDirectory() as scratch:
        for name, data in files.items():
            Path(scratch, name).write_bytes(data)
        # The buses of a CGMES model are its topological nodes, if it has them.
        has_buses = any(_TOPOLOGY in data for data in files.values())
        settings = {"iidm.import.cgmes.import-node-breaker-as-bus-breaker": str(has_buses).lower()}
        source = Path(scratch, *files) if len(files) == 1 else Path(scratch)
        return pypowsybl.network.load(source, settings)


def cgmes_profiles(path: Path) -> Files:
    """The XML files in a folder or an archive, or the one that is named."""
    paths = sorted(path.iterdir()) if path.is_dir() else [path]
    unpacker = _Unpacker()
    found: list[bytes] = []
    for one in (one for one in paths if _is_profile(one.name)):
        try:
            found += unpacker.profiles(one.name, read_bytes(one))
        except (EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{one.name} cannot be unpacked: {error}") from None
    if not found:
        raise InputError("it holds neither PyPSA's buses.csv nor the XML files of a CGMES model")
    return {f"grid_{number:04}.xml": data for number, data in enumerate(found)}


def _is_profile(name: str) -> bool:
    """macOS leaves a hidden twin beside each file."""
    return name.lower().endswith(_PROFILES) and not Path(name).name.startswith(".")


class _Unpacker:
    def __init__(self) -> None:
        self._size = 0

    def profiles(self, name: str, data: bytes, depth: int = 0) -> Iterator[bytes]:
        if not name.lower().endswith(".zip"):
            yield data
            return
        if depth == _DEEPEST:
            raise InputError(f"it has archives within archives, more than {_DEEPEST} deep")
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [one for one in archive.infolist() if _is_profile(one.filename)]
            self._size += sum(one.file_size for one in members)
            check_unpacked_size(self._size)
            for one in members:
                with archive.open(one) as member:
                    inner = member.read(one.file_size)  # no more, whatever it truly holds
                yield from self.profiles(one.filename, inner, depth + 1)
