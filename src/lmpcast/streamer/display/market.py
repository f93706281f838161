"""What `lmpcast check` understood of a market's files."""

from collections.abc import Iterator

import numpy as np

from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.wording import counted, some


def market_facts(setup: Setup) -> Iterator[tuple[str, str]]:
    settings, market, report = setup.settings, setup.market, setup.report
    units, branches = market.case.generators, market.case.branches
    limited = int((np.isfinite(market.rating) & branches.in_service).sum())
    capacity = units.maximum[units.in_service].sum()
    yield "Market", f"{setup.name} ({setup.path})"
    yield "Case", f"{market.case.name}: {counted(len(setup.ids.buses), 'bus', 'buses')}"
    yield (
        "Units",
        f"{units.in_service.sum():,} of {len(units.bus):,} in service, {capacity:,.0f} MW",
    )
    yield "Branches", f"{len(setup.ids.branches):,}, of which {limited:,} have a limit"
    yield "Series", some(settings.series_names)
    horizon = f"{settings.horizon:,} x {settings.interval_minutes} minutes"
    yield "Runs", f"{counted(settings.samples, 'sample')} of {horizon}"
    watched = (
        counted(len({*report.buses, *sum(report.bus_pairs, ())}), "bus", "buses"),
        counted(len({*report.branches, *sum(report.branch_pairs, ())}), "line"),
        counted(len(report.generators), "unit"),
        counted(len(report.bus_pairs) + len(report.branch_pairs), "pair"),
    )
    yield "Watched", ", ".join(watched)
    topics = settings.topics
    yield "Reads", f"{topics.telemetry}, {topics.netload}"
    yield (
        "Writes",
        f"{topics.forecast}, {topics.rejected} ({settings.output.format}); {topics.state}",
    )
