"""Dispatches a batch of samples for one interval, giving a limit a row once it can bind."""

from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.dictionary import Book
from lmpcast.engine.dictionary.program import Parameters, Rows
from lmpcast.engine.dictionary.search import Answers
from lmpcast.engine.dictionary.solver import Solver
from lmpcast.engine.dictionary.spread import Collector, Spread
from lmpcast.engine.dictionary.store import ABSENT
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.market.model import AT_LIMIT, MarketModel
from lmpcast.engine.market.monitor import Monitor
from lmpcast.engine.market.row_view import RowView

# Relieving the worst overloads clears many others, so rows are added a few at a time.
FEWEST_NEW_ROWS = 3


@dataclass(frozen=True, eq=False)
class Batch:
    """What differs from sample to sample."""

    loads: Loads
    previous: Spread | None  # None for no ramp limits
    failing: Ints  # generators
    failed: Bools  # (failing generators, samples)
    ramp: Floats | None = None  # MW, in place of a whole interval's

    @classmethod
    def intact(cls, loads: Loads, previous: Spread | None, ramp: Floats | None = None) -> "Batch":
        return cls(loads, previous, np.zeros(0, np.int64), np.zeros((0, loads.samples), bool), ramp)


@dataclass(frozen=True, eq=False)
class Dispatched:
    """Every sample is optimal against every limit, with a row or without."""

    view: RowView
    answers: Answers
    spread: Spread
    flows: Floats  # (wanted branches, samples)

    def excess(self, slots: slice) -> Floats:
        """(rows, samples) MW outside the rows' ranges, where that is more than a nudge."""
        values, terms = self.answers.values[slots], self.view.terms
        within: Floats = values.clip(terms.lower[slots, None], terms.upper[slots, None])
        excess = np.abs(values - within)
        return np.where(excess > AT_LIMIT, excess, 0.0)


class Stage:
    """What all threads share for one model in one run."""

    def __init__(
        self, model: MarketModel, book: Book, load_map: LoadMap, watched: Ints, reused: bool = True
    ) -> None:
        self.model, self.book, self._map = model, book, load_map
        self.monitor = model.derived.get(
            (load_map, watched.tobytes(), reused), lambda: Monitor(model, load_map, watched, reused)
        )
        self.root = book.most_used()

    def view(self, rows: Rows) -> RowView:
        # The view keeps its rows alive, so their identity cannot be reused.
        return self.model.derived.get(
            (self._map, id(rows)), lambda: RowView(self.model, self._map, rows)
        )


def dispatch(stage: Stage, solver: Solver, batch: Batch, root: int, wanted: Ints) -> Dispatched:
    """`solver` is the calling thread's own, for the stage's book. Searches start at `root`."""
    model, loads, levels = stage.model, batch.loads, stage.model.levels
    previous, ramp = batch.previous, levels.ramp if batch.ramp is None else batch.ramp
    if previous is None:
        previous, ramp = (
            Spread.alike(np.zeros(len(ramp)), loads.samples),
            np.full(len(ramp), np.inf),
        )
    windows = (previous, levels.minimum, levels.maximum, ramp, *_ceilings(model, batch))
    view = stage.view(stage.book.rows)
    shift, answers = view.shift(loads), _make_answers(len(ramp), loads.samples, len(view.rows.ids))
    samples, earlier_tier = (
        np.arange(loads.samples, dtype=np.int64),
        np.zeros(loads.samples, np.int8),
    )
    start = root
    while True:
        theta = Parameters(*windows, view.terms.lower, view.terms.upper, shift)
        solver.answer(view.rows, theta, samples, root, answers)
        np.maximum(answers.tier, earlier_tier, out=answers.tier)
        spread, imbalance = answers.levels.spread(), answers.values[: model.islands]
        reached, flows = stage.monitor.check(loads, spread, imbalance, view.with_rows, wanted)
        if not len(reached):
            return Dispatched(view, answers, spread, flows)

        new = slice(len(shift), None)
        worst = reached[: max(FEWEST_NEW_ROWS, len(view.with_rows) // 2)]
        view = stage.view(stage.book.add_rows(model.program, model.standing + worst))
        shift, earlier_tier = view.shift(loads), answers.tier.copy()
        values = spread.weigh(view.rows.matrix[new, : len(ramp)]) - shift[new]
        slack = np.minimum(
            values - view.terms.lower[new, None], view.terms.upper[new, None] - values
        )
        samples = np.flatnonzero((slack <= AT_LIMIT).any(axis=0))
        if start == ABSENT and solver.learns:
            root = int(answers.place[0])  # better than a start from nothing
        answers = answers._replace(
            prices=np.concatenate([answers.prices, np.zeros_like(values)]),
            values=np.concatenate([answers.values, values]),
        )


def _ceilings(model: MarketModel, batch: Batch) -> tuple[Ints, Floats]:
    """Available capacity caps a unit's output. A failure stops its output and its awards."""
    loads = batch.loads
    if not len(batch.failing) + len(loads.map.curtailable):
        return batch.failing, np.zeros((loads.samples, 0))
    owned = np.vstack([model.unit_levels, model.award_levels])[:, batch.failing]
    levels = np.append(model.unit_levels[loads.map.curtailable], owned)
    stopped = np.tile(np.where(batch.failed, 0.0, np.inf), (len(owned), 1))
    ceilings = np.concatenate([loads.available, stopped])[levels >= 0]
    return levels[levels >= 0], np.ascontiguousarray(ceilings.T)


def _make_answers(levels: int, samples: int, rows: int) -> Answers:
    return Answers(
        levels=Collector.empty(levels, samples),
        prices=np.empty((rows, samples)),
        values=np.empty((rows, samples)),
        tier=np.empty(samples, np.int8),
        key=np.empty(samples, np.uint64),
        place=np.empty(samples, np.int64),
    )
