"""One line for each cycle. Lines are only added, so a screen and a file read alike."""

from collections.abc import Sequence

from lmpcast.engine.arrays import Floats
from lmpcast.streamer.display.cells import band, band_columns, clock, line_name
from lmpcast.streamer.display.runs import least_certain_bus
from lmpcast.streamer.display.terminal import figure, percent, show
from lmpcast.streamer.messages.numbers import number
from lmpcast.streamer.messages.parts import Run

_NAME_WIDTH, _ODDS_WIDTH = 13, 7


class Ticker:
    """Follows the bus whose price is least certain in the first run."""

    def __init__(self, first: Run) -> None:
        self.bus = least_certain_bus(first)
        interval = first.intervals[0]
        self._row = interval["lmp"]["ids"].index(self.bus)
        names = [line_name(line) for one in first.intervals for line in one["congestion"]]
        self._widths = (5, 8, 8, 8, 8, 8, max([_NAME_WIDTH, *map(len, names)]) + _ODDS_WIDTH, 8)
        columns = ["UTC", "As of", *band_columns(interval), "Actual", "Congestion odds", "Hit rate"]
        show(
            f"\nThe next interval's LMP at bus {self.bus} ($/MWh): the band, then the outcome.",
            "Each band is from a run as of the time shown, when the interval had yet to start.",
            "The line shown is the one whose congestion is most in doubt.",
            "The hit rate is the share of dispatches answered from the dictionary.\n",
            self._line(columns),
        )

    def add(self, run: Run, actual_lmp: Floats) -> None:
        interval, stats = run.intervals[0], run.run["stats"]
        congestion = "none"
        if interval["congestion"]:
            line = min(interval["congestion"], key=lambda one: abs(one["probability"] - 0.5))
            congestion = f"{line_name(line)} {percent(line['probability']):>6}"
        prices = [*band(interval["lmp"], self._row), figure(number(actual_lmp[self._row]))]
        hit_rate = percent(stats["hits"] / stats["dispatches"])
        times = [clock(interval["interval_start"]), run.run["as_of"][11:19]]
        show(self._line([*times, *prices, congestion, hit_rate]))

    def _line(self, cells: Sequence[str]) -> str:
        return " ".join(map(str.rjust, cells, self._widths))
