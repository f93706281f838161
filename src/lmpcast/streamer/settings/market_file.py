"""Find a market file, by path or by the name of a bundled workload, and read it."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

import lmpcast
from lmpcast.engine.errors import InputError
from lmpcast.streamer.files.cases import PACKAGE_PREFIX
from lmpcast.streamer.files.toml_file import read_toml
from lmpcast.streamer.settings.schema import MarketFile
from lmpcast.streamer.settings.spelling import respelled
from lmpcast.streamer.wording import blaming, explain

_WORKLOADS = Path(lmpcast.__file__).parent / "workloads"
MARKET_FILE = "market.toml"


def workload_names() -> list[str]:
    return sorted(path.parent.name for path in _WORKLOADS.glob(f"*/{MARKET_FILE}"))


def find_market(reference: str) -> Path:
    """A file, else a folder that holds market.toml, else a bundled workload."""
    path = Path(reference)
    if (path / MARKET_FILE).is_file():
        return path / MARKET_FILE
    if reference.startswith(PACKAGE_PREFIX) or path.suffix.lower() in (".m", ".raw"):
        raise InputError(f"{reference}: this is a case; `lmpcast init {reference}` makes a market")
    if path.exists() and not path.is_dir():
        return path
    if reference in workload_names():
        return _WORKLOADS / reference / MARKET_FILE
    known = ", ".join(workload_names())
    raise InputError(f"{reference}: no such market file, and not a bundled workload ({known})")


def forecast_beside(market_path: Path) -> Path:
    """Where a market's example forecast is kept."""
    return market_path.with_name("forecast.csv")


def read_market_file(path: Path) -> MarketFile:
    document = read_toml(path)
    with blaming(path):
        return market_settings(document)


def market_settings(document: dict[str, Any]) -> MarketFile:
    try:
        return MarketFile.model_validate(respelled(document, MarketFile), context=MarketFile)
    except ValidationError as error:
        raise InputError(explain(error)) from None
