"""The arrays that `lmpcast simulate` reads. Nothing is ever unpickled."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.streamer.wording import blaming

_DAMAGE = (ValueError, EOFError, zipfile.BadZipFile, zlib.error)


def read_paths(path: Path, buses: int, generators: int) -> tuple[Floats, Floats | None]:
    """`net_load` (paths, intervals, buses), and `generation` (generators,) if it is there."""
    with blaming(path):
        arrays = _load(path, ("net_load", "generation"))
        if (net_load := arrays.get("net_load")) is None:
            raise InputError("it has no array 'net_load'")
        if net_load.ndim != 3 or net_load.shape[2] != buses or not net_load.size:
            wanted = f"(paths, intervals, {buses} buses)"
            raise InputError(f"net_load: the shape should be {wanted}, not {net_load.shape}")
        generation = arrays.get("generation")
        if generation is not None and generation.shape != (generators,):
            wanted = f"({generators},), one for each generator"
            raise InputError(f"generation: the shape should be {wanted}, not {generation.shape}")
    return net_load, generation


def _load(path: Path, names: tuple[str, ...]) -> dict[str, Floats]:
    try:
        with path.open("rb") as file:
            if not zipfile.is_zipfile(file):
                raise InputError("not an .npz file; write one with numpy.savez")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return {name: _floats(archive, name) for name in names if name in archive}
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    except zipfile.BadZipFile as error:
        raise InputError(f"the file is damaged: {error}") from None


def _floats(archive: np.lib.npyio.NpzFile, name: str) -> Floats:
    try:
        array = np.asarray(archive[name])
    except _DAMAGE as error:
        raise InputError(f"{name}: not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name}: should hold real numbers, not {array.dtype}")
    finite = np.isfinite(array)
    if not finite.all():
        index = [int(at) for at in np.unravel_index(finite.argmin(), array.shape)]
        raise InputError(f"{name}{index} is {array[tuple(index)]}, not a finite number")
    return np.ascontiguousarray(array, dtype=np.float64)
