"""A whole run, as a subscriber gets it."""

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

from lmpcast.streamer.export.prices import TEXTS, TIMES, price_columns
from lmpcast.streamer.messages.outputs import IntervalMessage, RunMessage
from lmpcast.streamer.wording import install

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class ForecastRun:
    """The messages as they were published. `ForecastRun(**document)` reads `--json` output."""

    run: RunMessage
    intervals: list[IntervalMessage]

    @property
    def run_id(self) -> str:
        return self.run["run_id"]

    @property
    def as_of(self) -> datetime:
        return datetime.fromisoformat(self.run["as_of"])

    @property
    def is_stale(self) -> bool:
        return self.run["stale"]

    def to_frame(self) -> "pd.DataFrame":
        """The prices, with a row for each interval and location, in gridstatus's columns."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError(f"a data frame needs pandas; {install('pandas')}") from None
        tables = list(map(price_columns, self.intervals))
        prices = {name: float for name in tables[0] if name not in (*TIMES, *TEXTS)}
        frames = (pd.DataFrame(table).astype(prices) for table in tables)
        return pd.concat(frames, ignore_index=True)

    def __repr__(self) -> str:
        return f"<ForecastRun {self.run_id} of {self.run['market']} as of {self.run['as_of']}>"
