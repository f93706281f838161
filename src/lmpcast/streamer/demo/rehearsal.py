"""Choose how the demo's grid differs from its case, by trying the evening out beforehand.

A choice stands only if the grid breaks about as few limits with it as without it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.errors import InputError, SolverError
from lmpcast.engine.market.market import islanding_branches
from lmpcast.formats.tables.forecasts import Block
from lmpcast.streamer.demo.control import Dispatch
from lmpcast.streamer.demo.event import Event
from lmpcast.streamer.demo.grid import MovingGrid
from lmpcast.streamer.demo.net_load import REACTANCES, SHARES, normals

SHARE_ERROR, REACTANCE_ERROR = 0.05, 0.03  # deviations, as shares of the case's values
EVENT_AFTER, EVENT_LASTS = 4, 20  # intervals
MOST_METERED = 500  # branches, as the embedded broker keeps little

_ERROR_SCALES = (1.0, 1.0, 1.0, 0.3, 0.1)  # of each draw that is tried
_RANKS = (0, 1, 2, 3, 5, 8, 13, 21, 34)  # by flow, of the lines that are tried
_LEAST_FLOW_MW = 5.0  # a smaller one is lost in its meter's noise
_IDLE_SHARE = 0.02  # of a line's usual flow
_HELD_SHARE = 0.9  # of the line's least flow
_VIOLATIONS_ALLOWED = 1.25  # for each that the grid has when it is just as its case says


@dataclass(frozen=True, eq=False)
class Evening:
    """`setup` has the grid as it really is, which the daemon never sees."""

    setup: Setup
    blocks: Sequence[Block]
    start: int
    event: Event | None = None
    metered: Ints | None = None

    def grid(self) -> MovingGrid:
        seed = self.setup.settings.seed
        return MovingGrid(
            self.setup, self.blocks, self.start, seed=seed, metered=self.metered, event=self.event
        )


def rehearse(setup: Setup, blocks: Sequence[Block], starts: range) -> Evening:
    """An evening that is too short has no event, and nor has a grid that can bear none."""
    starts = starts[: EVENT_AFTER + EVENT_LASTS]
    evening = Evening(setup, blocks, starts[0])
    dispatches = list(map(evening.grid().dispatch, starts))
    allowed = _VIOLATIONS_ALLOWED * sum(one.violations for one in dispatches)
    for draw, scale in enumerate(_ERROR_SCALES):
        trial = replace(evening, setup=with_errors(setup, draw, scale))
        if found := _tried(trial, starts, allowed):
            evening, dispatches = trial, found
            break
    flows = np.array([one.flow for one in dispatches])
    for event in _events(setup, starts, flows[EVENT_AFTER:]):
        found = _tried(trial := replace(evening, event=event), starts, allowed)
        if found and not _idles_a_neighbour(setup, event, flows[-1], found[-1].flow):
            evening = trial
            break
    return replace(evening, metered=_metered(setup, flows, evening.event))


def with_errors(setup: Setup, draw: int = 0, scale: float = 1.0) -> Setup:
    """Return the market with other reactances, and with other shares of each load at its buses."""
    seed, case = setup.settings.seed, setup.market.case
    errors = scale * REACTANCE_ERROR * normals(seed, REACTANCES, draw, len(case.branches.reactance))
    lines = replace(case.branches, reactance=case.branches.reactance * np.exp(errors))
    tilt = np.exp(scale * SHARE_ERROR * normals(seed, SHARES, draw, len(case.buses.load)))
    series = list(setup.series)
    for row, one in enumerate(series):
        if one.kind == "load" and one.place:
            shares = one.place.shares * tilt
            series[row] = replace(one, place=replace(one.place, shares=shares / shares.sum()))
    market = replace(setup.market, case=replace(case, branches=lines))
    return replace(setup, market=market, series=tuple(series))


def _tried(evening: Evening, starts: range, allowed: float) -> list[Dispatch] | None:
    """Return the evening's dispatches, or None as soon as they have too many violations."""
    dispatches = []
    try:
        for dispatch in map(evening.grid().dispatch, starts):
            dispatches.append(dispatch)
            if (allowed := allowed - dispatch.violations) < 0:
                return None
    except (InputError, SolverError):
        return None
    return dispatches


def _events(setup: Setup, starts: range, flows: Floats) -> Iterator[Event]:
    """Yield lines to open and then lines to hold back, with the heaviest flows first."""
    if not len(flows):
        return
    start, least = starts[EVENT_AFTER], np.abs(flows).min(axis=0)
    end = start + EVENT_LASTS * starts.step
    loaded = np.argsort(-least, kind="stable")[: np.count_nonzero(least > _LEAST_FLOW_MW)]
    for branch in _some(loaded[~islanding_branches(setup.market.case)[loaded]]):
        yield Event(start, end, branch)
    for branch in _some(loaded):
        limit = np.copysign(np.floor(_HELD_SHARE * least[branch]), flows[0, branch])
        yield Event(start, end, branch, float(limit))


def _idles_a_neighbour(setup: Setup, event: Event, usual: Floats, flows: Floats) -> bool:
    """No meter can tell which of two lines in series is open, as both then carry nothing."""
    lines = setup.market.case.branches
    ends = np.array([lines.from_bus, lines.to_bus])
    is_neighbour = np.isin(ends, ends[:, event.branch]).any(axis=0)
    is_idled = (np.abs(usual) > _LEAST_FLOW_MW) & (np.abs(flows) < _IDLE_SHARE * np.abs(usual))
    return bool(np.delete(is_idled & is_neighbour, event.branch).any())


def _some(ranked: Ints) -> list[int]:
    return [int(ranked[rank]) for rank in _RANKS if rank < len(ranked)]


def _metered(setup: Setup, flows: Floats, event: Event | None) -> Ints:
    """Return the event's branch, those that come nearest their ratings, and then the heaviest."""
    most = np.abs(flows).max(axis=0)
    loading = most / setup.market.rating.clip(_LEAST_FLOW_MW)
    if event:
        loading[event.branch] = np.inf
    ranked = np.lexsort((-most, -loading))
    return np.sort(ranked[setup.market.model.network.closed[ranked]][:MOST_METERED])
