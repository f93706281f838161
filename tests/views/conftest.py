import pytest

from lmpcast.core.messages.parts import Run
from lmpcast.core.settings.setup import load_setup
from tests.support.markets import AT
from tests.support.pages import site_of


@pytest.fixture
def run_of(lmpcast):
    def make(market, *options, at=AT):
        return Run(**lmpcast("forecast", market, "--at", at, "--json", *options).json)

    return make


@pytest.fixture
def serve(cleanup):
    return lambda *markets: cleanup.enter_context(site_of(*map(load_setup, map(str, markets))))
