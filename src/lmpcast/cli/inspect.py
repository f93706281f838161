"""The commands that look at files and change nothing."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lmpcast.cli import options
from lmpcast.core.settings.bounds import DEFAULT_MEMORY_MB
from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import counted, some
from lmpcast.views.terminal.output import show, show_json


def check(
    market: options.MarketName,
    forecast_file: options.ForecastFile = None,
    telemetry_file: options.TelemetryFile = None,
    schedule_file: options.ScheduleFile = None,
    timezone: options.Timezone = None,
) -> None:
    """Validate a market, its case, the forecast.csv beside it, and any files given."""
    from lmpcast.core.runner.offline import (
        load_forecast,
        load_schedule,
        load_telemetry,
        span_of,
    )
    from lmpcast.core.settings.market_file import forecast_beside
    from lmpcast.core.settings.setup import load_setup
    from lmpcast.core.state.model import MarketState
    from lmpcast.views.terminal.market import market_facts, schedule_fact

    setup = load_setup(market)
    zone = options.chosen_zone(timezone, setup.settings.zone)
    facts = list(market_facts(setup))
    if setup.settings.telemetry.tags is not None:
        points = {target for targets in setup.tags.targets.values() for target in targets}
        facts.append(
            ("Tags", f"{counted(len(points), 'point')}, from {setup.settings.telemetry.tags}")
        )
    if forecast_file is None and forecast_beside(setup.path).is_file():
        forecast_file = forecast_beside(setup.path)
    if forecast_file is not None:
        blocks = load_forecast(forecast_file, setup, zone)
        present = {name for block in blocks for name in block.series}
        if absent := [name for name in setup.settings.series_names if name not in present]:
            raise InputError(f"{forecast_file}: it has no rows for the series {some(absent)}")
        steps = some([f"{step // 60}" for step in sorted({block.step for block in blocks})])
        facts.append(("Forecast", f"{span_of(blocks)}, in steps of {steps} minutes"))
    if telemetry_file is not None:
        scans = load_telemetry(telemetry_file, setup, zone)
        facts.append(("Telemetry", counted(len(scans), "scan")))
    if schedule_file is not None:
        state = MarketState()
        messages = counted(len(load_schedule(schedule_file, state, setup, time.time())), "message")
        facts.append(("Schedule", f"{messages}: {schedule_fact(state.schedule)}"))
    show(*(f"{label:<10} {fact}" for label, fact in facts), "No faults found.")


def dictionary(
    file: Annotated[Path, Argument(metavar="FILE", help="A snapshot, such as NAME.dictionary.")],
    top: Annotated[int, Option(min=1, metavar="N", help="How many regions to list.")] = 20,
    as_json: options.Json = False,
) -> None:
    """List a snapshot's regions by share of use."""
    from lmpcast.engine.market.regions import describe_regions
    from lmpcast.formats.snapshots import read_dictionary
    from lmpcast.views.terminal.regions import regions_document, regions_report

    listings = describe_regions(read_dictionary(file, DEFAULT_MEMORY_MB), top)
    if as_json:
        show_json(regions_document(listings))
    else:
        show(*regions_report(listings))
