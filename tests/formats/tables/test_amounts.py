"""Prices as a spreadsheet's currency and accounting formats write them."""

import pytest

from lmpcast.engine.errors import InputError
from tests.support.markets import after


def prices(table, *cells):
    lines = [f'{after(5 * step)},WEST,"{cell}"' for step, cell in enumerate(cells)]
    return [*table(["interval_start,bus,lmp", *lines], ["WEST"]).prices().values()]


@pytest.mark.parametrize(
    ("cell", "price"),
    [
        *(("$21", 21), ("€21", 21), ("£ 21.5", 21.5), ("21,50 €", 21.5), ("USD 21", 21)),
        *(("($21.50)", -21.5), ("$(21.50)", -21.5), ("(21.50)", -21.5), ("-$21", -21)),
        *(("$-21", -21), ("-€ 21,5", -21.5), ("$1,021.50", 1021.5), ("$ -", 0)),
    ],
)
def test_a_price_may_be_written_as_an_amount(table, cell, price):
    assert prices(table, cell) == [price]


def test_one_amount_shows_the_decimal_mark_of_the_others(table):
    assert prices(table, "1.234 €", "(2,50 €)") == [1234, -2.5]
    assert prices(table, "$1,234", "$2.50") == [1234, 2.5]


@pytest.mark.parametrize(
    ("cells", "complaint"),
    [
        (["$21", "€22"], r"line 3: lmp: '€22' is not in \$"),
        (["$1,234"], "line 2: lmp: .* may mean 1234 or 1.234"),
        (["(-$21)"], "line 2: lmp: .* is not a finite number"),
        (["$21k"], "line 2: lmp: .* is not a finite number"),
    ],
)
def test_an_amount_in_doubt_is_refused(table, cells, complaint):
    with pytest.raises(InputError, match=complaint):
        prices(table, *cells)


def test_an_amount_is_no_load(table):
    with pytest.raises(InputError, match=r"line 2: load: '\$21' is not a finite number"):
        table(["interval_start,load", f"{after(0)},$21"]).actuals()
