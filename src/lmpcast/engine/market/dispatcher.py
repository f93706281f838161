"""Dispatches a batch of samples for one interval, giving a branch a row once it can bind."""

from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.dictionary import Book
from lmpcast.engine.dictionary.program import Parameters, Rows
from lmpcast.engine.dictionary.search import Answers
from lmpcast.engine.dictionary.solver import Method, Solver
from lmpcast.engine.grid.loads import LoadMap, Loads, Projection
from lmpcast.engine.market.model import AT_LIMIT, MarketModel
from lmpcast.engine.market.monitor import Monitor
from lmpcast.engine.market.spread import Spread

# Relieving the worst overloads clears many others, so rows are added a few at a time.
FEWEST_NEW_ROWS = 3


class RowView:
    """A table of rows, with what the market knows about each."""

    def __init__(self, model: MarketModel, load_map: LoadMap, rows: Rows) -> None:
        self.rows = rows
        self.lower, self.upper = model.lower[rows.ids], model.upper[rows.ids]
        self.factors = model.factors(rows.ids)
        self.unchecked = np.setdiff1d(model.limited, rows.ids - model.islands)
        self._idle_value = model.idle_value[rows.ids, None]
        self._on_load = Projection(load_map, lambda injection: self.factors @ injection)

    def shift(self, loads: Loads, first: int = 0) -> Floats:
        """What the loads add to the bounds of the rows from slot `first` on."""
        return self._on_load.of(loads, slice(first, None)) - self._idle_value[first:]


@dataclass(frozen=True, eq=False)
class Dispatched:
    """Every sample is optimal against every limit, with a row or without."""

    view: RowView
    answers: Answers
    spread: Spread
    flows: Floats  # (wanted branches, samples)


class Dispatcher:
    """For one thread. Threads share the book and the monitor."""

    def __init__(
        self, model: MarketModel, load_map: LoadMap, book: Book, monitor: Monitor, method: Method
    ) -> None:
        self.solver = Solver(book, method)
        self._model, self._map, self._monitor = model, load_map, monitor
        self._view = RowView(model, load_map, book.rows)

    def dispatch(
        self, loads: Loads, previous: Floats | None, root: int, wanted: Ints
    ) -> Dispatched:
        """`previous` is (samples, levels) MW, or None for a dispatch with no ramp limits."""
        model, book, count = self._model, self.solver.book, loads.samples
        levels, ramp = model.levels, model.levels.ramp
        if previous is None:
            previous, ramp = np.zeros((count, len(ramp))), np.full(len(ramp), np.inf)
        view = self._update_view(book.rows)
        shift = view.shift(loads)
        answers = _make_answers(previous.shape, len(shift))
        samples, earlier_tier = np.arange(count, dtype=np.int64), np.zeros(count, np.int8)
        while True:
            bounds = (levels.minimum, levels.maximum, ramp, view.lower, view.upper)
            self.solver.answer(
                view.rows, Parameters(previous, *bounds, shift), samples, root, answers
            )
            np.maximum(answers.tier, earlier_tier, out=answers.tier)
            spread, imbalance = Spread.of(answers.levels), answers.values[: model.islands]
            reached, flows = self._monitor.check(loads, spread, imbalance, view.unchecked, wanted)
            if not len(reached):
                return Dispatched(view, answers, spread, flows)

            first = len(shift)
            worst = reached[: max(FEWEST_NEW_ROWS, first // 2)]
            view = self._update_view(book.add_rows(model.islands + worst))
            shift = np.concatenate([shift, view.shift(loads, first)])
            values = view.rows.matrix[first:, : len(ramp)] @ answers.levels.T - shift[first:]
            slack = np.minimum(values - view.lower[first:, None], view.upper[first:, None] - values)
            samples = np.flatnonzero((slack <= AT_LIMIT).any(axis=0))
            earlier_tier = answers.tier.copy()
            answers = answers._replace(
                prices=np.concatenate([answers.prices, np.zeros_like(values)]),
                values=np.concatenate([answers.values, values]),
            )

    def _update_view(self, rows: Rows) -> RowView:
        if rows is not self._view.rows:
            self._view = RowView(self._model, self._map, rows)
        return self._view


def _make_answers(shape: tuple[int, ...], rows: int) -> Answers:
    samples = shape[0]
    return Answers(
        levels=np.empty(shape),
        prices=np.empty((rows, samples)),
        values=np.empty((rows, samples)),
        tier=np.empty(samples, np.int8),
        key=np.empty(samples, np.uint64),
        place=np.empty(samples, np.int64),
    )
