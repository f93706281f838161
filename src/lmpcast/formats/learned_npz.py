"""What the conditional model has learned, as bytes: numpy's archive of plain arrays."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from lmpcast.engine.errors import InputError
from lmpcast.engine.scenarios.dynamics import CAUSES
from lmpcast.engine.scenarios.learning import Learned

_FIRST_CAUSES = 7


def pack(learned: Learned) -> bytes:
    """Equal knowledge gives equal bytes."""
    np.savez(file := io.BytesIO(), allow_pickle=False, **dict(_leaves(learned, "")))
    return file.getvalue()


def unpack(data: bytes) -> Learned:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            blank = Learned.nothing(len(archive["silence"]), int(archive["seconds"]))
            start = int(archive["start"]) if "start" in archive else None
            # The first release learned no scatter, and had fewer causes.
            arrays = {**dict(_leaves(blank.scatter, "scatter.")), **archive}
            arrays.setdefault("motion.forecast_change", blank.motion.forecast_change)
            if arrays["moments"].shape[1:] == (_FIRST_CAUSES,):
                more = (0, CAUSES - _FIRST_CAUSES)
                arrays["gram"] = np.pad(arrays["gram"], [(0, 0), more, more])
                arrays["moments"] = np.pad(arrays["moments"], [(0, 0), more])
            return replace(_filled(blank, arrays, ""), start=start)  # type: ignore[no-any-return]
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"the learned model is damaged: {error}") from None


def _key(field: str) -> str:
    """Version 1 of the checkpoint fixed these names."""
    return {"motion.value": "motion.level", "late_sun": "afterglow"}.get(field, field)


def _leaves(value: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name in value.__dataclass_fields__:
        part = getattr(value, name)
        if is_dataclass(part):
            yield from _leaves(part, f"{prefix}{name}.")
        elif part is not None:
            yield _key(prefix + name), part


def _filled(blank: Any, arrays: Mapping[str, Any], prefix: str) -> Any:
    parts = {}
    for name in blank.__dataclass_fields__:
        part = getattr(blank, name)
        if is_dataclass(part):
            parts[name] = _filled(part, arrays, f"{prefix}{name}.")
        elif isinstance(part, np.ndarray):
            parts[name] = found = arrays[_key(prefix + name)]
            rows = len(part) or len(found)  # the innovations have any number
            if (found.dtype, found.shape) != (part.dtype, (rows, *part.shape[1:])):
                raise ValueError(f"{prefix}{name} is {found.dtype} {found.shape}")
    return replace(blank, **parts)
