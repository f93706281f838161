"""Read the fields of a case that MATPOWER's `savecase` wrote as a MAT-file."""

import io
import struct
import zlib
from typing import Any

import numpy as np

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.matlab.values import Cells, Struct, Value
from lmpcast.formats.cases.matpower.fields import CaseFields
from lmpcast.formats.cases.unpacking import check_unpacked_size
from lmpcast.formats.wording import blaming

_HEADER, _TAG, _COMPRESSED = 128, 8, 15
_HDF5 = b"MATLAB 7.3"
_FIX = "save it again with MATPOWER's savecase, as a .m file"


def read_binary_fields(data: bytes, name: str) -> CaseFields:
    from scipy.io import loadmat

    if data.startswith(_HDF5):
        raise InputError(f"{name}: MAT-files of version 7.3 are not read; save it with -v7")
    with blaming(name):
        try:
            check_unpacked_size(_unpacked_size(data))
            found = loadmat(io.BytesIO(data))
        except InputError:
            raise
        except Exception as error:  # SciPy has no one kind of error for a damaged file
            raise InputError(f"not a sound MAT-file ({error}); {_FIX}") from None
    variables: Struct = {key: _value(one) for key, one in found.items() if key[:2] != "__"}
    cases = {key: one for key, one in variables.items() if isinstance(one, dict) and "bus" in one}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{name}: it holds several cases ({', '.join(cases)}); save one as mpc")
    # Version 1 has each table as a variable of its own.
    return CaseFields(name, cases.get("mpc") or next(iter(cases.values()), variables), {})


def _unpacked_size(data: bytes) -> int:
    """Each variable starts with its kind and its size, so none need be unpacked in full."""
    order = {b"IM": "<II", b"MI": ">II"}.get(data[_HEADER - 2 : _HEADER])
    at, total = _HEADER, 0
    while order and at + _TAG <= len(data):
        kind, size = struct.unpack_from(order, data, at)
        at += _TAG
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(memoryview(data)[at : at + size], _TAG)
            total += struct.unpack(order, start)[1]
        at += size
    return total


def _value(found: Any) -> Value:
    if hasattr(found, "toarray"):  # sparse; only whether it is there matters, unless it is small
        found = found.toarray() if np.prod(found.shape) < 1e7 else found.data
    array = np.asarray(found)
    if array.dtype.names and array.size == 1:
        return {field: _value(array[field].item()) for field in array.dtype.names}
    if array.dtype.kind == "U":
        rows = [str(row) for row in array.flat]
        return Cells([[row] for row in rows]) if len(rows) > 1 else "".join(rows)
    if array.dtype.kind == "O" and array.ndim == 2:
        return Cells([[_value(cell) for cell in row] for row in array])
    if array.dtype.kind in "biufc" and array.ndim <= 2 and not array.imag.any():
        return np.atleast_2d(array.real.astype(np.float64))
    return Cells([["something that is not a table"]])
