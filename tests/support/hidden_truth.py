"""What really happens on a grid that differs from its case file, interval by interval."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmpcast.engine.estimation.findings import FindingKind as Kind
from tests.support.true_operator import Cleared, DcGrid, Limits, NoSolutionError, Operator, Point

_CHOICES = 8  # of the items that suit an event best
_SHOWN_MW, _SHOWN_PRICE = 1.0, 0.05
_HELD_SHARE, _DERATED_SHARE = 0.85, 0.6  # of the usual flow, and of the usual output
_SELF_SCHEDULED_SHARE = 0.3  # of the room above the usual output


@dataclass(frozen=True)
class Event:
    """It holds from interval `start` until just before `end`. What is left as None is drawn."""

    kind: Kind
    start: int = 12
    end: int | None = None
    row: int | None = None  # of the branch or the generator
    mw: float | None = None  # the limit, the capacity or the least output
    shows_at: int | None = None  # the first interval whose scans would differ without it

    @property
    def id(self):
        return str(self.row + 1)

    def holds_in(self, interval):
        return self.start <= interval and (self.end is None or interval < self.end)


class Step(NamedTuple):
    """One interval. `opening` is its start, once any branch has switched."""

    opening: Point
    closing: Point
    cleared: Cleared


class TrueGrid:
    def __init__(self, market, grid, prices_losses):
        self.market, self.grid = market, grid
        self._operator = Operator(grid, prices_losses)

    def limits(self, events, interval):
        case, units = self.market.case, self.market.case.generators
        closed, rating = case.branches.in_service.copy(), self.market.rating.copy()
        minimum, maximum = np.where(units.in_service, [units.minimum, units.maximum], 0.0)
        for event in (one for one in events if one.holds_in(interval)):
            match event.kind:
                case Kind.OPEN_BRANCH:
                    closed[event.row] = False
                case Kind.LOWER_LIMIT:
                    rating[event.row] = event.mw
                case Kind.UNAVAILABLE_GENERATOR:
                    minimum[event.row] = maximum[event.row] = 0.0
                case Kind.DERATED_GENERATOR:
                    maximum[event.row] = event.mw
                case Kind.SELF_SCHEDULED_GENERATOR:
                    minimum[event.row] = event.mw
                case _:
                    raise ValueError(f"{event.kind} cannot be hidden")
        return Limits(closed, rating, minimum, maximum)

    def at_rest(self, load, limits, rounds=3):
        """Return an interval that ramps do not hold back, with the losses settled."""
        supplied = (load + self.market.case.buses.shunt).sum() - limits.minimum.sum()
        room = limits.maximum - limits.minimum
        output = limits.minimum + room * supplied / room.sum()
        # The AC power flow may have no solution so far from any real dispatch.
        point = DcGrid.settle(self.grid, output, load, limits)
        for _ in range(rounds):
            cleared = self._operator.clear(point, load, limits, limits.minimum, limits.maximum)
            point = self.grid.settle(cleared.base_points, load, limits)
        return Step(point, point, cleared)

    def play(self, loads, events):
        """Yield each interval's step."""
        last = self.at_rest(loads[0], self.limits((), 0)).closing
        for interval, load in enumerate(loads):
            yield (step := self.step(last, load, events, interval))
            last = step.closing

    def step(self, last, load, events, interval):
        limits, ramp = self.limits(events, interval), self.market.ramp
        if (limits.closed != self.limits(events, interval - 1).closed).any():
            last = self.grid.settle(last.output, last.load, limits)
        # A unit that trips is at zero at once. Any other ramps to its new limits.
        start = np.where((limits.minimum == 0) & (limits.maximum == 0), 0.0, last.output)
        low, high = (mw.clip(start - ramp, start + ramp) for mw in (limits.minimum, limits.maximum))
        cleared = self._operator.clear(last, load, limits, low, high)
        return Step(last, self.grid.settle(cleared.base_points, load, limits), cleared)

    def placed(self, events, loads, random):
        """Give each event an item on which it matters, while those before it hold."""
        found = []
        for event in events:
            span = np.arange(len(loads))[event.start : event.end]
            probes = span[np.linspace(0, len(span) - 1, 4).astype(int)]
            usual = [self.at_rest(loads[at], self.limits(found, at), 1).closing for at in probes]
            usual = Point(*map(np.array, zip(*usual, strict=True)))
            merit, mw = self._merits(event.kind, usual, self.limits(found, event.start))
            merit[[one.row for one in found if _is_of_branch(one) == _is_of_branch(event)]] = 0
            if (row := event.row) is None:
                best = [one for one in np.argsort(-merit)[:_CHOICES] if merit[one] > 0]
                if not best:
                    raise NoSolutionError(f"no item suits {event.kind}")
                row = int(random.choice(best))
            chosen_mw = None if mw is None else round(float(mw[row]), 1)
            found.append(replace(event, row=row, mw=chosen_mw if event.mw is None else event.mw))
        return found

    def _merits(self, kind, usual, limits):
        """Return how well each item suits an event of this kind, and the MW that it would have."""
        flow, output = np.abs(usual.flow).mean(axis=0), usual.output.min(axis=0)
        lines, factors = self.market.case.branches, self.grid.shift_factors(limits.closed)
        rows = np.arange(len(flow))
        is_meshed = np.abs(factors[rows, lines.from_bus] - factors[rows, lines.to_bus]) < 0.9
        # The loss of one of the very largest is seldom survived.
        is_ordinary = flow <= np.quantile(flow, 0.95)
        match kind:
            case Kind.OPEN_BRANCH:
                return flow * is_meshed * is_ordinary, None
            case Kind.LOWER_LIMIT:
                relief = np.ptp(factors[:, self.market.case.generators.bus], axis=1)
                has_room = np.abs(usual.flow).max(axis=0) < 0.9 * limits.rating
                return flow * relief * has_room * is_meshed, _HELD_SHARE * flow
            case Kind.UNAVAILABLE_GENERATOR:
                return output * (output < np.sort(output)[-2]), None
            case Kind.DERATED_GENERATOR:
                above = output - limits.minimum
                return above, limits.minimum + _DERATED_SHARE * above
            case _:
                room = limits.maximum - usual.output.max(axis=0)
                return room, limits.maximum - (1 - _SELF_SCHEDULED_SHARE) * room

    def first_shown(self, event, events, loads, steps, metered, priced):
        """Clear each interval again without the event, until its readings would have differed."""
        others = [one for one in events if one is not event]
        for interval in range(len(steps))[event.start : event.end]:
            true = steps[interval]
            last = steps[interval - 1].closing if interval else true.opening
            try:
                usual = self.step(last, loads[interval], others, interval)
            except NoSolutionError:  # the grid could not even be in this state without the event
                return interval
            moves = (
                (true.closing.output - usual.closing.output) / _SHOWN_MW,
                (true.closing.flow - usual.closing.flow)[metered] / _SHOWN_MW,
                (true.cleared.lmp - usual.cleared.lmp)[priced] / _SHOWN_PRICE,
            )
            if np.abs(np.concatenate(moves)).max() > 1:
                return interval
        return None


def _is_of_branch(event):
    return event.kind in (Kind.OPEN_BRANCH, Kind.LOWER_LIMIT)
