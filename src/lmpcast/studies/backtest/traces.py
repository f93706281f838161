"""Some buses' forecasts and outcomes over a whole backtest, for its report to draw."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lmpcast.core.messages.codec import Message
from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Floats
from lmpcast.engine.summaries.results import Statistics
from lmpcast.formats.numbers import level_key, numbers
from lmpcast.formats.times import format_time
from lmpcast.studies.backtest.past import Past
from lmpcast.views.reports import MOST_NUMBERS


@dataclass(frozen=True, eq=False)
class Trace:
    lead: int
    start: int
    values: Floats  # (the outcome, the mean and each quantile; buses)


@dataclass(frozen=True)
class Tracing:
    buses: tuple[int, ...] = ()  # rows
    leads: tuple[int, ...] = ()
    is_first_chosen: bool = False  # by the user, so the report opens on it

    @classmethod
    def of(cls, past: Past, asked: Sequence[int]) -> "Tracing":
        """The first and last lead, at the asked and watched buses, then at the largest loads."""
        setup = past.setup
        leads = tuple(sorted({0, setup.settings.horizon - 1}))
        each = len(past.run_times[:: past.every]) * len(leads) * (len(setup.report.quantiles) + 2)
        named = [
            *asked,
            *setup.report.buses,
            *(bus for two in setup.report.bus_pairs for bus in two),
        ]
        by_load = np.argsort(-setup.market.case.buses.load, kind="stable").tolist()
        room = max(MOST_NUMBERS // each, len(set(named)), 1)
        return cls(tuple(dict.fromkeys([*named, *by_load]))[:room], leads, bool(asked))

    def trace(self, lead: int, start: int, lmp: Statistics, outcome: Floats) -> list[Trace]:
        if lead not in self.leads:
            return []
        return [Trace(lead, start, np.vstack([outcome, lmp.mean, lmp.quantiles])[:, self.buses])]

    def fans(self, setup: Setup, traces: Iterable[Trace]) -> Message:
        """By bus and then by the lead's minutes, with the times of each lead."""
        by_minutes: dict[int, list[Trace]] = {}
        for trace in traces:
            minutes = (trace.lead + 1) * setup.settings.interval_minutes
            by_minutes.setdefault(minutes, []).append(trace)
        ids, levels = setup.ids.buses.of(self.buses), list(map(level_key, setup.report.quantiles))
        buses: Message = {bus: {} for bus in ids}
        miss = np.zeros(len(ids))
        for minutes, found in by_minutes.items():
            values = np.array([trace.values for trace in found]).T.round(3)
            miss += np.nansum(np.abs(values[:, 0] - values[:, 1]), axis=1)
            for bus, columns in zip(ids, values, strict=True):
                outcome, mean, *quantiles = map(numbers, columns)
                by_level = dict(zip(levels, quantiles, strict=True))
                buses[bus][minutes] = {"outcome": outcome, "mean": mean, "quantiles": by_level}
        times = {key: [format_time(one.start) for one in all_] for key, all_ in by_minutes.items()}
        first = ids[0 if self.is_first_chosen else miss.argmax()]
        return {"times": times, "buses": buses, "first": first}
