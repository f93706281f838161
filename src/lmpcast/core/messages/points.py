"""The points of a telemetry message, given by id or by tag.

This is the daemon's hot path, and a broken feed may send a million bad points. So nothing here
raises, and only the first few faults are put into words.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from lmpcast.core.messages.envelope import FaultError
from lmpcast.core.messages.problems import MOST_LISTED, Check, Problem, Reason
from lmpcast.core.settings.series import why_unusable
from lmpcast.core.settings.setup import Setup
from lmpcast.core.settings.tags import Target
from lmpcast.formats.wording import folded, shown

_UNWORDED = Problem(Reason.BAD_VALUE, "another bad point")  # stands for each of the rest
_QUALITIES = ("good", "suspect", "bad")
_LARGEST_PRICE = 1e7  # $/MWh
_ENERGY_MARGIN = 0.1  # of a battery's MWh: its state of charge is only an estimate
_NUMBERS = (float, int)


class _Fault(NamedTuple):
    cause: str  # to be filled in with the value and the detail
    value: object
    detail: object = None

    def words(self) -> str:
        return self.cause.format(shown(self.value), self.detail)


_FLAGGED = _Fault("", None)  # by its source: no fault of the message, and counts as not sent
LonePoint = tuple[str, int, Any]  # the field, the row and the value
_PASSED_OVER: LonePoint = ("", 0, None)
Reader = Callable[[int, Any], Any]  # a row and a value, to the value to keep or a fault


class Points:
    """Gathers the good points by field and row, and a problem for each bad one."""

    def __init__(self, setup: Setup, problems: list[Problem]) -> None:
        self._setup, self._problems = setup, problems
        self._checks = _checks(setup)
        self.good: dict[str, dict[int, Any]] = {name: {} for name in self._checks}

    def take_ids(self, name: str, given: Mapping[Any, Any]) -> None:
        ids, check, good = self._setup.point_ids[name], self._checks[name], self.good[name]
        for item, value in given.items():
            if (row := ids.find(item)) is None:
                if is_worded(self._problems):
                    self._problems.append(
                        Problem(Reason.UNKNOWN_ID, f"{name}: {ids.why_not(item)}")
                    )
                continue
            if type(value) is dict:
                value = _value_of(value)
            if type(value) is not _Fault:
                value = check(row, value)
            if type(value) is not _Fault:
                good[row] = value
            elif value is not _FLAGGED and is_worded(self._problems):
                self._problems.append(_problem(f"{name} {shown(item)}", value))

    def take_tags(self, given: Mapping[Any, Any]) -> None:
        tags, checks, good = self._setup.tags, self._checks, self.good
        for tag, point in given.items():
            if not (targets := tags.targets.get(tag) or tags.targets.get(folded(str(tag)))):
                if not tags.ignores_unknown and is_worded(self._problems):
                    lack = (
                        "its table has no tag" if tags.targets else "there is no table for the tag"
                    )
                    self._problems.append(Problem(Reason.UNKNOWN_ID, f"tags: {lack} {shown(tag)}"))
                continue
            raw = _value_of(point) if type(point) is dict else point
            for target in targets:
                value = raw
                if type(raw) is not _Fault:
                    value = checks[target.field](target.row, _scaled(raw, target))
                if type(value) is not _Fault:
                    good[target.field][target.row] = value
                elif value is not _FLAGGED and is_worded(self._problems):
                    item = self._setup.point_ids[target.field].ids[target.row]
                    place = f"tags {shown(tag)}, as {target.field} {shown(item)}"
                    self._problems.append(_problem(place, value))

    def lone(self, name: str, item: Any, value: Any) -> LonePoint | None:
        """What `take_ids` or `take_tags` would gather from one point, with no field if it is passed
        over. None if it is at fault, or is a tag that stands for several points."""
        if type(value) is dict:
            value = _value_of(value)
        if name == "tags":
            tags = self._setup.tags
            if not (targets := tags.targets.get(item) or tags.targets.get(folded(str(item)))):
                return _PASSED_OVER if tags.ignores_unknown else None
            if len(targets) > 1:
                return None
            name, row, value = targets[0].field, targets[0].row, _scaled(value, targets[0])
        elif (found := self._setup.point_ids[name].find(item)) is None:
            return None
        else:
            row = found
        if type(value) is not _Fault:
            value = self._checks[name](row, value)
        if type(value) is _Fault:
            return _PASSED_OVER if value is _FLAGGED else None
        return name, row, value


def is_worded(problems: list[Problem], check: Check | None = None) -> bool:
    """Whether the next problem is to be put into words. If not, this counts it."""
    if len(problems) < MOST_LISTED:
        return True
    problems.append(Problem(Reason.DOUBTFUL, _UNWORDED.detail, check) if check else _UNWORDED)
    return False


def _checks(setup: Setup) -> dict[str, Reader]:
    outputs, largest = setup.largest_output_mw, setup.largest_series_mw
    return {
        "generation": lambda row, value: _megawatts(value, outputs[row]),
        "set_point": lambda row, value: _megawatts(value, outputs[row]),
        "series": lambda _, value: _megawatts(value, largest),
        "branch_in_service": lambda _, value: _status(value),
        "generator_in_service": partial(_unit_status, setup),
        "rating": lambda _, value: _rating(value, largest),
        "lmp": lambda _, value: _price(value),
        "stored_energy": lambda row, value: _energy(value, setup.market.storage[row].mwh),
        "storage_output": lambda row, value: _megawatts(value, 2 * setup.market.storage[row].mw),
    }


def _value_of(point: dict[Any, Any]) -> Any:
    if "quality" not in point:
        point = {str(key).lower(): value for key, value in point.items()}
    quality = point.get("quality")
    if (word := quality.strip().lower() if isinstance(quality, str) else None) not in _QUALITIES:
        return _Fault("quality should be one of good, suspect, bad, not {}", quality)
    if word != "good":
        return _FLAGGED
    return point["value"] if "value" in point else _Fault("a good point needs a value", None)


def _scaled(value: Any, target: Target) -> Any:
    """What is not a number is left for the field's own check."""
    if type(value) is float or (
        (type(value) is int and abs(value) < 1e300)
        or (type(value) is bool and target.field.endswith("in_service"))
    ):
        return value * target.scale + target.offset
    return value


def read_megawatts(value: object, largest: float) -> float:
    """For a caller that would rather have the fault raised."""
    if isinstance(mw := _megawatts(value, largest), _Fault):
        raise FaultError(Reason.BAD_VALUE, mw.words())
    return mw


def read_price(value: object) -> float:
    if isinstance(price := _price(value), _Fault):
        raise FaultError(Reason.BAD_VALUE, price.words())
    return price


def _megawatts(value: Any, largest: float) -> float | _Fault:
    if type(value) is bool or not isinstance(value, _NUMBERS) or value != value:
        return _Fault("{} is not a number", value)
    if abs(value) > largest:
        return _Fault("{} MW is impossible; the most it can be is {:,.0f}", value, largest)
    return float(value)


def _energy(value: Any, size: float) -> float | _Fault:
    if type(value) is bool or not isinstance(value, _NUMBERS) or value != value:
        return _Fault("{} is not a number", value)
    if not -_ENERGY_MARGIN * size <= value <= (1 + _ENERGY_MARGIN) * size:
        return _Fault("{} MWh is impossible; the battery holds 0 to {:g} MWh", value, size)
    return float(value)


def _rating(value: Any, largest: float) -> float | _Fault | None:
    if value is None:
        return None
    if isinstance(mw := _megawatts(value, largest), float) and mw <= 0:
        return _Fault("a rating is above 0 MW, not {}", value)
    return mw


def _price(value: Any) -> float | _Fault:
    if type(value) is not bool and isinstance(value, _NUMBERS) and abs(value) < _LARGEST_PRICE:
        return float(value)
    return _Fault("{} is not a price", value)


def _status(value: Any) -> bool | _Fault:
    return bool(value) if value in (0, 1) else _Fault("{} is neither true nor false", value)


def _unit_status(setup: Setup, row: int, value: Any) -> bool | _Fault:
    if (status := _status(value)) is True and (obstacle := why_unusable(setup.market.case, row)):
        return _Fault("it cannot be in service: {1}", value, obstacle)
    return status


def _problem(place: str, fault: _Fault) -> Problem:
    return Problem(Reason.BAD_VALUE, f"{place}: {fault.words()}")
