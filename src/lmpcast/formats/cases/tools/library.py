"""Call another tool's library: only if it is installed, in silence, and with plain errors."""

import importlib.util
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import install


@contextmanager
def using(package: str, kind: str, logger: str = "") -> Iterator[None]:
    """Import the package inside this. `kind` is what messages call the file."""
    if importlib.util.find_spec(package) is None:
        raise InputError(f"{kind} is read by the {package} package; {install('grids')}")
    # PyPSA would configure the root logger if that had no handler.
    own, placeholder = logging.getLogger(logger or package), logging.NullHandler()
    level = own.level
    own.setLevel(logging.CRITICAL)
    logging.root.addHandler(placeholder)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # these libraries raise every kind for a faulty file
        cause = f"{type(error).__name__}: {str(error)[:300]}"
        raise InputError(f"it cannot be read as {kind}: {cause}") from error
    finally:
        logging.root.removeHandler(placeholder)
        own.setLevel(level)
