"""Explanations of the model's error. Each splits it into one number and what is left at each point.

none          price = model
factor        price = model * exp(number) + left        offers are off, as when fuel is dearer
supply        price = model + rise(number) + left       a share of the supply is missing
local         price = model + left                      a limit that the model lacks
persistence   price = left                              the model's moves say nothing
operator      price = the operator's forecast + left
"""

from enum import StrEnum

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.price_error.record import SHORTFALLS, PriceRecord

MOST_LOG_FACTOR = np.log(4.0)
# A shortfall stays as it was, unless moving it by 1 % of the output explains this share of a price.
STICKINESS = 0.005


class Kind(StrEnum):
    NONE = "none"
    FACTOR = "factor"
    SUPPLY = "supply"
    LOCAL = "local"
    PERSISTENCE = "persistence"
    OPERATOR = "operator"


def split(kind: Kind, record: PriceRecord) -> Floats:
    """(intervals, 1 + points): the number, and what is left."""
    recorded, model = record.recorded, record.tamed
    number = np.zeros(len(recorded))
    if kind is Kind.FACTOR:
        is_telling = np.abs(model) > record.level / 10
        ratio = _median(recorded / np.where(is_telling, model, np.nan))
        number = np.log(ratio.clip(*np.exp([-MOST_LOG_FACTOR, MOST_LOG_FACTOR])))
    elif kind is Kind.SUPPLY:
        number = _shortfalls(_median(recorded - model), record)
    rows = np.arange(len(recorded))
    explained = explain(kind, record, rows, 0, np.nan_to_num(number)[:, None])[:, 0]
    return np.column_stack([number, recorded - explained])


def explain(kind: Kind, record: PriceRecord, rows: Ints, lead: int, number: Floats) -> Floats:
    """(rows, paths) numbers → (rows, paths, points) prices, with nothing left."""
    base = record.tamed[rows, None]
    if kind is Kind.FACTOR:
        return base * factor(number)[..., None]
    if kind is Kind.SUPPLY:
        rises = [
            np.interp(one, SHORTFALLS, record.rises[row])
            for row, one in zip(rows, number, strict=True)
        ]
        return base + np.reshape(rises, (*number.shape, 1))
    if kind is Kind.PERSISTENCE:
        base = np.zeros_like(base)
    elif kind is Kind.OPERATOR:
        assert record.operator is not None
        base = record.operator[rows, None, lead]
    return np.repeat(base, number.shape[1], axis=1)


def factor(number: Floats) -> Floats:
    return np.asarray(np.exp(number.clip(-MOST_LOG_FACTOR, MOST_LOG_FACTOR)))


def _shortfalls(errors: Floats, record: PriceRecord) -> Floats:
    """On a flat stretch of the merit order many shortfalls fit, so the last one is kept."""
    misfit = np.abs(record.rises - errors[:, None]) / record.level
    found, last = np.full(len(errors), np.nan), 0.0
    for row in np.flatnonzero(np.isfinite(misfit).all(axis=1)).tolist():
        best = np.argmin(misfit[row] + 100 * STICKINESS * np.abs(SHORTFALLS - last))
        found[row] = last = SHORTFALLS[best]
    return found


def _median(table: Floats) -> Floats:
    """Of each row's known values; NaN if it has none."""
    ordered, known = np.sort(table, axis=1), np.isfinite(table).sum(axis=1, keepdims=True)
    middle = np.hstack([(known - 1) // 2, known // 2]).clip(0, table.shape[1] - 1)
    return np.asarray(np.take_along_axis(ordered, middle, axis=1).mean(axis=1))
