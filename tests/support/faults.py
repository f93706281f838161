"""Faults of a feed on the straight grid: the check that finds each, its end, and the scans sent."""

from tests.support.markets import after

SMALL_UNIT = "1"  # of 100 MW


def changed(message, **points):
    return message | {name: message.get(name, {}) | some for name, some in points.items()}


def _during(first, last, **points):
    def scans(grid, second):
        return [changed(grid.scan(second), **(points if first <= second <= last else {}))]

    return scans


def _frozen(grid, second):
    return [changed(grid.scan(second), series=grid.scan(0 if second <= 3000 else second)["series"])]


def _stamped_ahead(grid, second):
    return [grid.scan(second) | {"time": after(62)}] * (second == 120) + [grid.scan(second)]


FAULTS = {
    "the load drops out": ("rate", 120, _during(120, 120, series={"load": 0})),
    "kW for MW": ("range", 600, _during(120, 600, generation={SMALL_UNIT: 900})),
    "a large unit in kW": ("range", 1200, _during(120, 1200, generation={"40": 4000})),
    "the load freezes": ("frozen", 3000, _frozen),
    "a stamp an hour ahead": ("stamp", 120, _stamped_ahead),
}
