"""Other tools' libraries take seconds to import, so only the tests that need one do so."""

import importlib

import pytest

from lmpcast.formats.cases.load import load_case


@pytest.fixture(scope="session")
def pp():
    importlib.import_module("pandapower.networks")
    return importlib.import_module("pandapower")


@pytest.fixture(scope="session")
def pypsa():
    module = importlib.import_module("pypsa")
    with module.option_context("general.allow_network_requests", False):
        yield module


@pytest.fixture(scope="session")
def powsybl():
    return importlib.import_module("pypowsybl")


@pytest.fixture
def read(tmp_path):
    def read(text, units=None, name="grid.raw", **saving):
        (tmp_path / name).write_text(text, **{"encoding": "utf-8"} | saving)
        if units is not None:
            (tmp_path / "grid.units.csv").write_text(units)
        return load_case(name, tmp_path)

    return read
