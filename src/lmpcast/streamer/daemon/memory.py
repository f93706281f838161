"""Hand freed memory back to the system."""

import ctypes
import sys

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_free_memory() -> None:
    """glibc keeps what each thread has freed, so a process would otherwise creep up for days."""
    if _TRIM is not None:
        _TRIM(0)
