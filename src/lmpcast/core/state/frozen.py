"""Tell a series' meter that has frozen from a series that holds still.

Units are never judged so: many sit at one output for hours.
"""

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.balance import SystemTotals, tolerance
from lmpcast.core.state.model import MarketState, Megawatts, Meter
from lmpcast.core.state.ranges import LEAST_MW, move_growth
from lmpcast.core.state.scans import forecast_at
from lmpcast.formats.times import format_time

_LIVELY_CHANGES = 3  # in a row, before a flat line
_FEWEST_REPEATS = 3
_JITTERS = 4.0
_NEAR_SHARE = 0.01  # of its forecast or its maximum: a series may rest this near either
_MOVES_KEPT = 20
_CLEAR_SKY = 4  # times as long a flat line is ordinary for a solar plant


def may_be_frozen(state: MarketState, setup: Setup, row: int, reading: Megawatts) -> bool:
    """Whether it repeats the last reading, and that is not in its nature."""
    series, (time, mw) = setup.series[row], reading
    last = state.readings.series.get(series.name) if state.readings else None
    if last is None or last[1] != mw or last[0] >= time or series.name not in state.meters:
        return False
    if series.kind == "load" and setup.balance_signs.count(-1) == 1:
        return True
    is_at_rest = abs(mw) <= LEAST_MW or mw >= (1 - _NEAR_SHARE) * series.maximum
    return state.meters[series.name].changes >= _LIVELY_CHANGES and not is_at_rest


def why_frozen(
    state: MarketState, setup: Setup, row: int, reading: Megawatts, now: SystemTotals
) -> str:
    """Of a reading that `may_be_frozen`; empty if nothing speaks against it."""
    name, checks, (time, mw) = setup.series[row].name, setup.settings.telemetry.checks, reading
    meter, balance = state.meters[name], state.balance
    words = f"it has read exactly {mw:g} MW since {format_time(meter.since)}"
    is_lively = meter.changes >= _LIVELY_CHANGES
    if setup.balance_signs[row] and balance and now.is_whole and meter.witness is not None:
        generation, imbalance = meter.witness
        moved = abs(now.generation - generation)
        growth = abs(now.imbalance - balance.usual) - abs(imbalance - balance.usual)
        is_contradicted = min(moved, growth) > tolerance(balance, checks.frozen_share, _JITTERS)
        if is_contradicted and (is_lively or meter.repeats):
            return f"{words}, while generation has moved by {moved:.0f} MW"
        if moved:
            return ""
    longest = checks.frozen_seconds * (_CLEAR_SKY if setup.series[row].solar else 1)
    is_long = time - meter.since >= longest and meter.repeats >= _FEWEST_REPEATS
    if not (is_long and is_lively):
        return ""
    is_foreseen = abs(mw - forecast_at(state, setup, name, time)[0]) <= _NEAR_SHARE * abs(mw)
    return "" if is_foreseen else words


def note_reading(state: MarketState, name: str, reading: Megawatts) -> None:
    """Before a believed reading joins the state's."""
    last = state.readings.series.get(name) if state.readings else None
    meter = state.meters.setdefault(name, Meter(reading[0]))
    if last is None or reading[0] <= last[0]:
        return
    if reading[1] == last[1]:
        meter.repeats += 1
        return
    meter.changes = 1 if meter.repeats > 1 else min(meter.changes + 1, _MOVES_KEPT)
    move = abs(reading[1] - last[1]) / move_growth(reading[0] - last[0])
    meter.moves = min(meter.moves + 1, _MOVES_KEPT)
    meter.usual_move += (move - meter.usual_move) / meter.moves
    meter.since, meter.repeats, meter.witness = reading[0], 0, None


def note_witness(state: MarketState, names: list[str]) -> None:
    """What the balance is now, for these series to be judged by if they stay as they are."""
    if (balance := state.balance) and balance.is_usable:
        for name in names:
            state.meters[name].witness = balance.generation, balance.imbalance
