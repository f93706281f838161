"""A market file joined with its case: ids become rows, settings become the engine's types."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.forecast.request import Budget, Report
from lmpcast.engine.grid.case import Case
from lmpcast.engine.market.market import Market, ramp_limits
from lmpcast.engine.scenarios.series import Place, Series
from lmpcast.streamer.digest import digest
from lmpcast.streamer.files.cases import load_case
from lmpcast.streamer.settings.ids import CaseIds, IdTable
from lmpcast.streamer.settings.market_file import find_market, read_market_file
from lmpcast.streamer.settings.schema import Lines, MarketFile, SeriesSettings
from lmpcast.streamer.wording import blaming

log = logging.getLogger(__name__)

# Generous on purpose: they catch a wrong unit or a sensor's error code, never a real reading.
_UNIT_MARGIN, _UNIT_MARGIN_MW, _SYSTEM_MARGIN = 10.0, 100.0, 100.0


@dataclass(frozen=True, eq=False)
class Setup:
    path: Path
    settings: MarketFile
    market: Market
    ids: CaseIds
    series: tuple[Series, ...]
    report: Report

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def budget(self) -> Budget:
        run = self.settings.run
        return Budget(self.settings.samples, run.target_error, run.deadline_seconds)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with whatever, in the market file or the case, can change a forecast."""
        market = self.market
        grid = (replace(market.case, name=""), market.rating, market.ramp)
        penalties = (market.balance_penalty, market.line_penalty)
        sampling = (self.series, self.budget, self.settings.seed)
        return digest(self.name, grid, penalties, sampling, self.report)

    @cached_property
    def largest_series_mw(self) -> float:
        """No series can be further from zero than this."""
        case = self.market.case
        capacity = case.generators.maximum[np.isfinite(case.generators.maximum)]
        size = max(np.abs(capacity).sum(), np.abs(case.buses.load).sum(), _UNIT_MARGIN_MW)
        return _SYSTEM_MARGIN * float(size)

    @cached_property
    def largest_output_mw(self) -> list[float]:
        """No reading of each unit can be further from zero than this."""
        units = self.market.case.generators
        size = np.maximum(np.abs(units.minimum), np.abs(units.maximum))
        bounds = np.minimum(_UNIT_MARGIN * size + _UNIT_MARGIN_MW, self.largest_series_mw)
        return [float(bound) for bound in bounds]

    def overriding(self, **settings: object) -> "Setup":
        """With other values, where not None, of top-level keys such as `samples`."""
        given = {key: value for key, value in settings.items() if value is not None}
        return replace(self, settings=self.settings.model_copy(update=given))


def load_setup(reference: str) -> Setup:
    path = find_market(reference)
    settings = read_market_file(path)
    with blaming(path):
        with blaming("case"):
            case = load_case(settings.case, relative_to=path.parent)
        ids = CaseIds.of(case)
        series = tuple(_series(one, case, ids) for one in settings.series)
        report = _report(settings, ids)
        market = _market(settings, case, ids)
        market.check()
    warn_of_unmodelled(case)
    return Setup(path, settings, market, ids, series, report)


def warn_of_unmodelled(case: Case) -> None:
    if case.unmodelled:
        fields = ", ".join(case.unmodelled)
        log.warning("%s: not modelled, so left out of the dispatch: %s", case.name, fields)


def _market(settings: MarketFile, case: Case, ids: CaseIds) -> Market:
    units, penalties = settings.generators, settings.penalties
    rates = _by_row("generators.ramp_rates", units.ramp_rates, ids.generators)
    ramp = ramp_limits(case, settings.interval_minutes, units.ramp_share_per_minute, rates)
    rating = _ratings(settings.lines, case, ids)
    return Market(case, rating, ramp, penalties.balance, penalties.line)


def _ratings(lines: Lines, case: Case, ids: CaseIds) -> Floats:
    rating = case.branches.rating * lines.case_limit_scale
    if not lines.use_case_limits:
        rating[:] = np.inf
    for row, limit in _by_row("lines.limits", lines.limits, ids.branches).items():
        rating[row] = limit
    return rating


def _series(series: SeriesSettings, case: Case, ids: CaseIds) -> Series:
    with blaming(f"series {series.name!r}"):
        return Series(series.name, series.kind, _place(series, case, ids), series.bus_noise)


def _place(series: SeriesSettings, case: Case, ids: CaseIds) -> Place:
    buses = case.buses
    if series.bus is not None or series.buses is not None:
        key, given = ("buses", series.buses) if series.bus is None else ("bus", {series.bus: 1.0})
        weights = _by_row(key, given or {}, ids.buses)
        for row in weights:
            if not buses.in_service[row]:
                raise InputError(f"{key}: bus {ids.buses.ids[row]} is out of service in the case")
        return Place.by_weight(case, weights)
    for key, number, column in (
        ("area", series.area, buses.area),
        ("zone", series.zone, buses.zone),
    ):
        if number is not None:
            if number not in column.tolist():
                raise InputError(f"{key}: no bus of the case is in {key} {number}")
            return Place.by_load(case, column == number)
    return Place.by_load(case, np.ones(len(buses.number), dtype=bool))


def _report(settings: MarketFile, ids: CaseIds) -> Report:
    watch, output = settings.watch, settings.output
    return Report(
        quantiles=tuple(sorted(set(output.quantiles))),
        price_thresholds=tuple(sorted(set(output.price_thresholds))),
        patterns=output.patterns,
        all_flows=output.all_flows,
        buses=_rows("watch.buses", watch.buses, ids.buses),
        branches=_rows("watch.lines", watch.lines, ids.branches),
        generators=_rows("watch.generators", watch.generators, ids.generators),
        bus_pairs=_pairs("watch.bus_pairs", watch.bus_pairs, ids.buses),
        branch_pairs=_pairs("watch.line_pairs", watch.line_pairs, ids.branches),
    )


def _rows(key: str, given: list[str], table: IdTable) -> tuple[int, ...]:
    with blaming(key):
        rows = tuple(table.row(one, suggest=True) for one in given)
        if len(set(rows)) < len(rows):
            repeated = next(row for row in rows if rows.count(row) > 1)
            raise InputError(f"{table.noun} {table.ids[repeated]} is given twice")
    return rows


def _pairs(key: str, given: list[list[str]], table: IdTable) -> tuple[tuple[int, int], ...]:
    return tuple((first, second) for first, second in (_rows(key, pair, table) for pair in given))


def _by_row(key: str, given: Mapping[str, float], table: IdTable) -> dict[int, float]:
    return dict(zip(_rows(key, list(given), table), given.values(), strict=True))
