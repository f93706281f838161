"""The command that makes a market of a case."""

import math
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

from lmpcast.streamer.cli import options
from lmpcast.streamer.display.terminal import show
from lmpcast.streamer.wording import counted


def init(
    case: Annotated[str, Argument(metavar="CASE", help=options.CASE_HELP)],
    folder: Annotated[
        Path | None, Argument(metavar="FOLDER", help="By default, one named after the case.")
    ] = None,
) -> None:
    """Write a market file and a sample forecast for your grid. Overwrites nothing."""
    from lmpcast.streamer.starter.folder import UNITS_FILE, market_name, start_market
    from lmpcast.streamer.starter.samples import EVENING
    from lmpcast.streamer.starter.trial import LONGEST_SECONDS

    folder = folder or Path(market_name(case) + "-market" * Path(case).is_dir())
    started = start_market(case, folder)
    grid, market = started.case, shlex.quote(str(folder))
    sizes = (
        counted(len(grid.buses.number), "bus", "buses"),
        counted(len(grid.generators.bus), "unit"),
        counted(len(grid.branches.from_bus), "line"),
    )
    show(f"Read {grid.name}: {', '.join(sizes)}.", *(f"Wrote {path}" for path in started.files))
    show("The forecast is a made-up day that peaks near the case's own load.")
    show("A unit with no ramp of its own moves 3 % a minute. See that and `samples` in the file.")
    if started.made_up_costs:
        units = counted(started.made_up_costs, "unit")
        show(f"The case has no cost for {units}, so the prices in {UNITS_FILE} are made up too.")
    if math.isinf(started.findings.seconds):
        show(f"A small trial run did not end in {LONGEST_SECONDS:g} s, so forecasts will be slow.")
    elif started.findings.limits and not started.findings.is_congested:
        show("No line was congested in a trial run. To see it, uncomment `limits` under [lines].")
    show(
        "\nNext:",
        f"  lmpcast forecast {market} --at {EVENING} --report report.html",
        f"  lmpcast check {market} --forecast YOUR.csv",
    )
