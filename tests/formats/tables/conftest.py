from functools import partial

import pytest

from tests.support.tables import TableFile


@pytest.fixture
def table(tmp_path):
    return partial(TableFile, tmp_path)
