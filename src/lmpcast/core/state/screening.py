"""Check a scan as a control room does, and set aside the readings that are in doubt.

A reading out of range, or from a frozen meter, is never believed. One that has jumped may be a
real event: it is believed at once if the balance bears it out, and otherwise if the next scan does,
unless it is too large to have left no trace in the other points.
"""

from typing import NamedTuple

from lmpcast.core.messages.points import is_worded
from lmpcast.core.messages.problems import Check, Problem, Reason
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state import balance, dropouts, frozen, ranges, witnesses
from lmpcast.core.state.balance import Point, SystemTotals
from lmpcast.core.state.devices import unseen_storage_mw
from lmpcast.core.state.model import Doubt, MarketState, Megawatts, Readings, Status
from lmpcast.core.state.price_checks import doubtful_prices
from lmpcast.core.state.scans import LATE_SECONDS, forget_readings
from lmpcast.core.state.witnesses import Suspect
from lmpcast.formats.wording import shown

BALANCE_SECONDS = 1.0  # between balances, for a feed that sends one point in each message
_COLLAPSE_SHARE = 0.4  # of the load: so large an event needs the balance, not just the next scan
_BALANCED_SHARE = 0.1
_RETURN_SHARE = 0.3  # of a jump: this near where it started, the point has come back
JUMPS = (Check.RATE, Check.BALANCE)


class _Jump(NamedTuple):
    reading: Megawatts
    effect: float  # MW, on generation less net load
    check: Check
    cause: str
    is_repeated: bool = False


def screen(state: MarketState, setup: Setup, news: Readings) -> list[Problem]:
    """Takes the doubtful readings out of `news`, before it joins the state's readings."""
    if not setup.settings.telemetry.checks.enabled:
        return []
    return _Screening(state, setup, news).problems()


class _Screening:
    def __init__(self, state: MarketState, setup: Setup, news: Readings) -> None:
        self._state, self._setup, self._news = state, setup, news
        self._known = state.readings or Readings(news.as_of)
        self._jumps: dict[Point, _Jump] = {}
        self._returns: set[Point] = set()
        self._flat: list[int] = []
        self._problems: list[Problem] = []
        self._has_switched = False
        self._is_event = any(
            self._known.generator_in_service.get(row, (0, True))[1] != status
            for row, (_, status) in news.generator_in_service.items()
        )

    def problems(self) -> list[Problem]:
        state, setup, news = self._state, self._setup, self._news
        self._check_units()
        self._check_series()
        self._find_returns()
        if suspects := self._suspects():
            self._has_switched = self._moves_a_breaker()
            self._check_dropout(suspects)
            self._note_switching()
        is_due = not state.balance or news.as_of >= state.balance.time + BALANCE_SECONDS
        is_weighed = self._jumps or self._flat or (is_due and (news.series or news.generation))
        now = None
        if is_weighed and news.as_of >= self._known.as_of:
            now = self._weigh(balance.totals(state, setup, news))
        else:
            self._judge_jumps(set(), None)
        self._check_set_points()
        self._check_stored_energy()
        for name, reading in news.series.items():
            frozen.note_reading(state, name, reading)
        if now is not None:
            is_ordinary = not (self._problems or self._jumps or self._flat or self._is_event)
            balance.note_balance(state, news.as_of, now, is_ordinary)
        unwitnessed = [name for name in news.series if state.meters[name].witness is None]
        frozen.note_witness(state, list(state.meters) if self._is_event else unwitnessed)
        for row, check, why in list(doubtful_prices(state, setup, news)) if news.lmp else ():
            self._set_aside(("lmp", row), news.lmp[row], check, why)
        self._end_doubts()
        return self._problems

    def _check_units(self) -> None:
        state, setup, known = self._state, self._setup, self._known.generation
        steps, bounds = setup.unit_step_mw, setup.unit_range_mw
        for field in ("generation", "set_point"):
            for row, reading in list(getattr(self._news, field).items()):
                (low, high), last, mw = bounds[row], known.get(row), reading[1]
                if not low <= mw <= high and (
                    why := ranges.unit_out_of_range(state, setup, row, mw)
                ):
                    self._set_aside((field, row), reading, Check.RANGE, why)
                elif field == "generation" and last and abs(mw - last[1]) > steps[row]:
                    is_expected = last[0] == reading[0] or self._has_stopped(row, mw)
                    why = "" if is_expected else ranges.unit_jump(state, setup, row, last, reading)
                    self._note_jump((field, row), last[1], reading, why)

    def _check_series(self) -> None:
        state, setup = self._state, self._setup
        for name, reading in list(self._news.series.items()):
            point = ("series", row := setup.series_ids.row(name))
            if why := ranges.series_out_of_range(state, setup, row, reading[1]):
                self._set_aside(point, reading, Check.RANGE, why)
            elif frozen.may_be_frozen(state, setup, row, reading):
                self._flat.append(row)
            elif (why := ranges.series_jump(state, setup, row, reading)) or self._doubt(point):
                last, _ = ranges.series_reference(state, setup, name, reading[0])
                self._note_jump(point, last[1], reading, why)

    def _check_set_points(self) -> None:
        """Against the outputs that are believed, so a unit's points cannot vouch for each other."""
        state, setup, news, known = self._state, self._setup, self._news, self._known
        for row, reading in list(news.set_point.items()):
            last, point = known.set_point.get(row), ("set_point", row)
            if last and (last[1] == reading[1] or last[0] > reading[0]):
                continue
            is_near_last = last and abs(reading[1] - last[1]) <= ranges.set_point_reach(
                state, setup, row
            )
            if is_near_last or self._has_stopped(row, reading[1]):
                continue
            start = news.generation.get(row) or known.generation.get(row)
            if start is None and not ((doubt := self._doubt(point)) and doubt.time < reading[0]):
                start = last  # with no output to tell, the next scan decides
            if start and (why := ranges.set_point_out_of_reach(state, setup, row, start, reading)):
                self._set_aside(point, reading, Check.RATE, why)

    def _check_stored_energy(self) -> None:
        """A leap is believed once a later scan bears it out, as after a recalibration."""
        for row, reading in list(self._news.stored_energy.items()):
            point, last = ("stored_energy", row), self._known.stored_energy.get(row)
            if (doubt := self._doubt(point)) and doubt.time < reading[0]:
                earlier = doubt.time, doubt.value
                last = last if ranges.energy_jump(self._setup, row, earlier, reading) else None
            if last and (why := ranges.energy_jump(self._setup, row, last, reading)):
                self._set_aside(point, reading, Check.RATE, why)

    def _has_stopped(self, row: int, mw: float) -> bool:
        """Its breaker says so too."""
        return not self._status(row)[1] and abs(mw) <= self._setup.unit_step_mw[row]

    def _status(self, row: int) -> Status:
        known = self._known.generator_in_service.get(row, (0.0, True))
        return self._news.generator_in_service.get(row, known)

    def _note_jump(self, point: Point, last: float, reading: Megawatts, why: str) -> None:
        """With no `why`, it is a jump only if it repeats one that is still in doubt."""
        time, mw = reading
        effect = (mw - last) * self._sign(point)
        doubt = self._doubt(point)
        if (
            doubt
            and doubt.check in JUMPS
            and abs(mw - doubt.value) < abs(mw - last)
            and not (point[0] == "generation" and self._has_stopped(point[1], mw))
        ):
            why = why or f"it is still at {mw:g} MW, far from {last:g} MW"
            self._jumps[point] = _Jump(reading, effect, doubt.check, why, time > doubt.time)
        elif why:
            self._jumps[point] = _Jump(reading, effect, Check.RATE, why)

    def _find_returns(self) -> None:
        """Points that undo a jump which nothing but its repetition bore out."""
        for field, by_row in self._state.repeated.items():
            for row, (before, after) in list(by_row.items()):
                point, size = (field, row), abs(after[1] - before[1])
                reading, last = self._of(self._news, point), self._of(self._known, point)
                if self._news.as_of > after[0] + LATE_SECONDS:
                    del by_row[row]
                elif (
                    reading
                    and last
                    and reading[0] > last[0]
                    and abs(reading[1] - before[1]) < _RETURN_SHARE * size
                    and abs(reading[1] - last[1]) > size / 2
                ):
                    self._returns.add(point)
                    self._note_jump(point, last[1], reading, ranges.moved(last, reading))

    def _suspects(self) -> dict[Point, Suspect]:
        """This message's jumps, and those that stand from the scan's other pieces."""
        found = {
            point: Suspect(jump.reading, jump.effect, *self._onset(point, jump.reading[0]))
            for point, jump in self._jumps.items()
        }
        oldest = self._news.as_of - self._setup.settings.interval_seconds
        for field in ("generation", "series"):
            for item, doubt in self._state.doubts.get(field, {}).items():
                if doubt.is_over or doubt.check not in JUMPS or doubt.time < oldest:
                    continue
                point = (field, self._setup.point_ids[field].row(item))
                if (last := self._of(self._known, point)) and not self._of(self._news, point):
                    effect = (doubt.value - last[1]) * self._sign(point)
                    reading = (doubt.time, doubt.value)
                    found[point] = Suspect(reading, effect, doubt.since, doubt.imbalance)
        return found

    def _onset(self, point: Point, time: float) -> tuple[float, float | None]:
        """When the point jumped, and the imbalance before."""
        if (doubt := self._doubt(point)) and doubt.check in JUMPS:
            return doubt.since, doubt.imbalance
        return time, None if self._has_switched else witnesses.closed_imbalance(self._state)

    def _moves_a_breaker(self) -> bool:
        known, news, case = self._known, self._news, self._setup.market.case
        return any(
            status != (before[row][1] if row in before else usual[row])
            for before, statuses, usual in (
                (known.generator_in_service, news.generator_in_service, case.generators.in_service),
                (known.branch_in_service, news.branch_in_service, case.branches.in_service),
            )
            for row, (_, status) in statuses.items()
        )

    def _note_switching(self) -> None:
        """A breaker is witness enough for the jumps that are in doubt."""
        if self._has_switched:
            for doubts in self._state.doubts.values():
                for doubt in doubts.values():
                    doubt.imbalance = None

    def _check_dropout(self, suspects: dict[Point, Suspect]) -> None:
        setup, news = self._setup, self._news
        if not (dropout := dropouts.find_dropout(self._state, setup, news, suspects)):
            return
        if dropout.is_total:
            statuses = news.generator_in_service, news.branch_in_service
            for other in (
                *statuses,
                news.rating,
                news.lmp,
                news.stored_energy,
                news.storage_output,
            ):
                other.clear()
            dropouts.undo_switches(self._state, dropout.since)
            self._is_event = self._has_switched = False
        points = [("series", setup.series_ids.row(name)) for name in news.series]
        points += [
            (field, row) for field in ("generation", "set_point") for row in getattr(news, field)
        ]
        for point in points:
            reading, last = self._of(news, point), self._of(self._known, point)
            assert reading is not None
            fell_with_it = (
                last
                and last[0] < dropout.since
                and dropouts.has_dropped(last[1], reading[1])
                and (point[0] == "series" or not self._has_stopped(point[1], reading[1]))
            )
            if dropout.is_total and last and abs(reading[1] - last[1]) <= ranges.LEAST_MW:
                del getattr(news, point[0])[self._key(point)]  # no news, so nothing to report
            elif dropout.is_total or fell_with_it:
                why = f"it reads {reading[1]:g} MW while much of the feed has dropped out"
                self._set_aside(point, reading, Check.RATE, why)
        self._jumps = {point: one for point, one in self._jumps.items() if self._of(news, point)}
        self._flat = [row for row in self._flat if self._of(news, ("series", row))]

    def _weigh(self, now: SystemTotals) -> SystemTotals:
        """Gives the totals of what is then believed."""
        state, setup, last = self._state, self._setup, self._state.balance
        believed: set[Point] = set()
        if now.is_whole and (last.is_usable if last else now.is_usable):
            change = now.imbalance - (last.imbalance if last else 0.0)
            effects = {point: jump.effect for point, jump in self._jumps.items()}
            if last is None or abs(now.load) > dropouts.BLACKOUT_SHARE * abs(last.load):
                believed = balance.confirmed(change, effects)
            share = setup.settings.telemetry.checks.imbalance
            if last and balance.is_upset(last, change, share) and not (effects or self._is_event):
                self._find_culprit(change)
        self._judge_jumps(believed, now)
        if self._problems:
            now = balance.totals(state, setup, self._news)
        for row in self._flat:
            self._check_flat_line(row, now)
        return now

    def _find_culprit(self, change: float) -> None:
        news, known, setup = self._news, self._known, self._setup
        if abs(change) <= unseen_storage_mw(setup, known, news, news.as_of):
            return
        pairs = {
            ("generation", row): (known.generation.get(row), reading)
            for row, reading in news.generation.items()
        }
        for name, reading in news.series.items():
            pairs["series", setup.series_ids.row(name)] = (known.series.get(name), reading)
        effects = (
            (point, (reading[1] - last[1]) * self._sign(point))
            for point, (last, reading) in pairs.items()
            if last and last[0] < reading[0] and not self._doubt(point)
        )
        if point := balance.lone_culprit(change, effects):
            last, reading = pairs[point]
            assert last is not None
            why = f"it moved from {last[1]:g} to {reading[1]:g} MW, and nothing balances that"
            self._jumps[point] = _Jump(reading, change, Check.BALANCE, why)

    def _judge_jumps(self, believed: set[Point], now: SystemTotals | None) -> None:
        """`believed` are those that the balance bears out."""
        if self._returns and now is not None and not balance.is_worse(self._state, now):
            believed = believed | self._returns
        repeated = {point for point, jump in self._jumps.items() if jump.is_repeated} - believed
        if repeated and now is not None:
            refused = self._collapsed(repeated, now) | self._contradicted(believed, now)
            believed = believed | (repeated - refused)
        for point, jump in self._jumps.items():
            if point in believed:
                self._believe(point, jump.reading, point in repeated)
            else:
                self._set_aside(point, jump.reading, jump.check, jump.cause)

    def _believe(self, point: Point, reading: Megawatts, is_only_repeated: bool) -> None:
        state, (field, row) = self._state, point
        self._is_event = state.has_event = True
        undone = state.repeated.get(field, {}).pop(row, None)
        if undone and point in self._returns:
            before, after = undone
            is_brief = reading[0] <= after[0] + self._setup.settings.telemetry.checks.hold_seconds
            if field == "series" and is_brief:  # a glitch after all, so it teaches nothing
                forget_readings(state, self._id(point), before[0])
                self._known.series[self._id(point)] = before
        elif is_only_repeated and (last := self._of(self._known, point)):
            state.repeated.setdefault(field, {})[row] = (last, reading)

    def _contradicted(self, believed: set[Point], now: SystemTotals) -> set[Point]:
        suspects = {point: one for point, one in self._suspects().items() if point not in believed}
        elsewhere = sum(one.effect for point, one in suspects.items() if point not in self._jumps)
        now = now._replace(imbalance=now.imbalance + elsewhere)
        return witnesses.contradicted(self._state, self._setup, self._news, suspects, now)

    def _collapsed(self, points: set[Point], now: SystemTotals) -> set[Point]:
        """The loads or the units, if much of the system has moved and nothing else shows it."""
        loads = {point for point in points if self._sign(point) < 0}
        units = {point for point in points if point[0] == "generation"}
        moved = [sum(self._jumps[point].effect for point in kind) for kind in (loads, units)]
        load_before = abs(now.load + moved[0])
        is_balanced = now.is_whole and abs(now.imbalance) <= _BALANCED_SHARE * abs(now.load)
        if is_balanced and abs(now.load) > dropouts.BLACKOUT_SHARE * load_before:
            return set()
        limit = _COLLAPSE_SHARE * max(load_before, now.generation - moved[1])
        return (loads if abs(moved[0]) > limit else set()) | (
            units if abs(moved[1]) > limit and len(units) > 1 else set()
        )

    def _check_flat_line(self, row: int, now: SystemTotals) -> None:
        state, point, name = self._state, ("series", row), self._setup.series[row].name
        reading, doubt = self._news.series[name], self._doubt(point)
        if doubt and doubt.check == Check.FROZEN:
            self._set_aside(point, reading, Check.FROZEN, doubt.detail)
        elif not self._is_event and (
            why := frozen.why_frozen(state, self._setup, row, reading, now)
        ):
            # The earlier repeats were as wrong as this one.
            since = state.meters[name].since
            forget_readings(state, name, since)
            self._known.series[name] = (since, reading[1])
            self._set_aside(point, reading, Check.FROZEN, why)

    def _set_aside(self, point: Point, reading: Megawatts, check: Check, cause: str) -> None:
        field, item = point[0], self._id(point)
        del getattr(self._news, field)[self._key(point)]
        doubts = self._state.doubts.setdefault(field, {})
        is_late = reading[0] < (self._of(self._known, point) or reading)[0]
        if not (is_late and self._doubt(point)):
            doubts[item] = Doubt(*reading, check, cause, is_late, *self._onset(point, reading[0]))
        if is_worded(self._problems, check):
            detail = f"{field} {shown(item)}: {cause}; set aside"
            self._problems.append(Problem(Reason.DOUBTFUL, detail, check))

    def _end_doubts(self) -> None:
        """Of the points that have a believed reading again."""
        for field, doubts in self._state.doubts.items():
            if doubts and field != "time":
                ids = self._setup.point_ids[field].ids
                for key, (time, _) in getattr(self._news, field).items():
                    doubt = doubts.get(key if field == "series" else ids[key])
                    if doubt and doubt.time <= time:
                        doubt.is_over = True

    def _doubt(self, point: Point) -> Doubt | None:
        doubt = self._state.doubts.get(point[0], {}).get(self._id(point))
        return doubt if doubt and not doubt.is_over else None

    def _of(self, readings: Readings, point: Point) -> Megawatts | None:
        reading: Megawatts | None = getattr(readings, point[0]).get(self._key(point))
        return reading

    def _key(self, point: Point) -> str | int:
        return self._id(point) if point[0] == "series" else point[1]

    def _id(self, point: Point) -> str:
        return self._setup.point_ids[point[0]].ids[point[1]]

    def _sign(self, point: Point) -> int:
        return self._setup.balance_signs[point[1]] if point[0] == "series" else 1
