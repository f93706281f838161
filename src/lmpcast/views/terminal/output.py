"""Consoles, tables and progress bars. Text is never read as markup, since some is the user's."""

import json
import logging
import sys
import time
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from rich import box
from rich.console import Console, Group, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from lmpcast.core.messages.codec import Message

_PIPED_WIDTH = 240  # so that nothing is cut where there is no screen to fit
_PIPED_PROGRESS_SECONDS = 10.0
_json = partial(json.dumps, allow_nan=False, default=array.tolist)

log = logging.getLogger(__name__)


def show(*parts: RenderableType) -> None:
    console = _console(stderr=False)
    for part in parts:
        console.print(part, soft_wrap=isinstance(part, str))


def show_json(value: object) -> None:
    print(_json(value), flush=True)


def show_run_json(run: object, intervals: Sequence[object]) -> None:
    """An interval at a time, since a day of a large grid is hundreds of megabytes."""
    sys.stdout.write(f'{{"run": {_json(run)}, "intervals": [')
    for index, interval in enumerate(intervals):
        sys.stdout.write(", " * (index > 0) + _json(interval))
    print("]}", flush=True)


def table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1
) -> Group:
    """The first `labels` columns are text; the others are figures, set to the right."""
    result = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for index, column in enumerate(columns):
        result.add_column(column, justify="left" if index < labels else "right", overflow="fold")
    for row in rows:
        result.add_row(*row)
    return Group("", Text(title, style="bold"), result)


def figure(value: float | None, decimals: int = 2) -> str:
    return "-" if value is None else f"{round(value, decimals) + 0.0:,.{decimals}f}"


def percent(share: float) -> str:
    """Never shows a chance as none or as certain when it is not."""
    if 0 < share < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


@contextmanager
def progress(doing: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function that any thread may call with the work just done."""
    console = _console(stderr=True)
    columns = (TextColumn(doing, markup=False), BarColumn(), TaskProgressColumn())
    bar = Progress(*columns, TimeRemainingColumn(), console=console, transient=True)
    task = bar.add_task(doing, total=total)
    logged_at = time.monotonic()

    def advance_and_log(count: int) -> None:
        nonlocal logged_at
        bar.advance(task, count)
        if time.monotonic() - logged_at >= _PIPED_PROGRESS_SECONDS:
            logged_at = time.monotonic()
            log.info("%s: %.0f%%", doing, bar.tasks[0].percentage)

    if not console.is_terminal:
        yield advance_and_log
        return
    with bar:
        yield lambda count: bar.advance(task, count)


def _console(*, stderr: bool) -> Console:
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else _PIPED_WIDTH
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


_BAND = (0.05, 0.5, 0.95)


def band_columns(interval: Message) -> list[str]:
    return [f"{100 * float(level):g}%" for level in band_levels(interval["lmp"])]


def band(statistics: Message, row: int | None = None) -> list[str]:
    """With no `row`, of statistics that are plain numbers."""
    values = (statistics["quantiles"][level] for level in band_levels(statistics))
    return [figure(value if row is None else value[row]) for value in values]


def clock(stamp: str) -> str:
    return stamp[11:16]


def band_levels(statistics: Message) -> list[str]:
    """The published levels nearest to 5, 50 and 95 %."""
    levels = list(statistics["quantiles"])
    return [min(levels, key=lambda level: abs(float(level) - wanted)) for wanted in _BAND]
