import pytest

from tests.support.markets import write_market


@pytest.fixture
def market(tmp_path, name):
    """Under its own name, as the tests share a broker."""
    return write_market(tmp_path, name=name)
