"""Find a market file, by path or by the name of a bundled workload, and read it."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

import lmpcast
from lmpcast.engine.errors import InputError
from lmpcast.streamer.files.text import read_text
from lmpcast.streamer.settings.schema import MarketFile
from lmpcast.streamer.wording import explain

_WORKLOADS = Path(lmpcast.__file__).parent / "workloads"
_MARKET_FILE = "market.toml"


def workload_names() -> list[str]:
    return sorted(path.parent.name for path in _WORKLOADS.glob(f"*/{_MARKET_FILE}"))


def find_market(reference: str) -> Path:
    """A file, else a folder that holds market.toml, else a bundled workload."""
    path = Path(reference)
    if (path / _MARKET_FILE).is_file():
        return path / _MARKET_FILE
    if path.exists() and not path.is_dir():
        return path
    if reference in workload_names():
        return _WORKLOADS / reference / _MARKET_FILE
    known = ", ".join(workload_names())
    raise InputError(f"{reference}: no such market file, and not a bundled workload ({known})")


def forecast_beside(market_path: Path) -> Path:
    """Where a market's example forecast is kept."""
    return market_path.with_name("forecast.csv")


def read_market_file(path: Path) -> MarketFile:
    try:
        return MarketFile.model_validate(tomllib.loads(read_text(path)), context=MarketFile)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
