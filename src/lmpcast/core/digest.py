"""A fingerprint of plain data that is the same in every process."""

import dataclasses
import hashlib

import msgpack
import numpy as np


def digest(*values: object) -> str:
    """24 hex digits over numbers, text, arrays, and dataclasses and containers of them."""
    return hashlib.blake2b(msgpack.packb(values, default=_plain), digest_size=12).hexdigest()


def digest_arrays(*values: object) -> str:
    """Do the same more quickly, by the arrays' bytes. Their shapes and types must not vary."""

    def plain(value: object) -> object:
        if not isinstance(value, np.ndarray):
            return _plain(value)
        return np.where(value == value, value, np.nan).astype("<f8").tobytes()

    return hashlib.blake2b(msgpack.packb(values, default=plain), digest_size=12).hexdigest()


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, frozenset):
        return sorted(value)
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    raise TypeError(f"cannot digest a {type(value).__name__}")
