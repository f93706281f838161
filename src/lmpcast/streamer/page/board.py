"""What the page shows of each market: its newest run, and the prices that came true."""

from collections import deque
from collections.abc import Sequence

from lmpcast.engine.arrays import Floats
from lmpcast.streamer.messages.parts import Run
from lmpcast.streamer.settings.setup import Setup

_OUTCOMES_KEPT = 24


class Board:
    """The daemon posts from worker threads."""

    def __init__(self, setups: Sequence[Setup]) -> None:
        self.runs: dict[str, Run] = {}
        self.outcomes: dict[str, deque[tuple[int, Floats]]] = {
            setup.name: deque(maxlen=_OUTCOMES_KEPT) for setup in setups
        }

    def post_run(self, market: str, run: Run) -> None:
        self.runs[market] = run

    def post_outcome(self, market: str, interval_start: int, lmp: Floats) -> None:
        """`lmp` is by row of the bus table, NaN where it is not known."""
        self.outcomes[market].append((interval_start, lmp))

    def withdraw(self, market: str) -> None:
        """Once this instance has ceased to own the market."""
        self.runs.pop(market, None)
