"""The limit on what a compressed case may unpack to."""

from lmpcast.engine.errors import InputError

LARGEST_UNPACKED = 1 << 30  # bytes; a MAT-file of 82,000 buses takes 40 MB


def check_unpacked_size(size: int) -> None:
    if size > LARGEST_UNPACKED:
        raise InputError(f"it unpacks to more than the limit of {LARGEST_UNPACKED:,} bytes")
