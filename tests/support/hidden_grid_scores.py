"""Follow a hidden grid's scans as the daemon would, and score the runs against the truth."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lmpcast.core.messages.inputs import netload_message
from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.runner.offline import load_forecast
from lmpcast.core.settings.setup import load_setup
from lmpcast.core.state.runs import run_inputs
from lmpcast.engine.dictionary.dictionary import Dictionary
from tests.support.feed import Feed
from tests.support.hidden_grid import HORIZON, HiddenGrid, Kind
from tests.support.markets import START

OUTPUTS = ("flow", "dispatch", "lmp")
GRACE = 3  # intervals after an event is seen to be over, in which its finding is not false
_PASSED_MW = 2.0  # beyond a bound, to show that it no longer holds
_TOLERANCE = 0.01  # of a band, in MW or $/MWh


@dataclass(frozen=True, eq=False)
class Scores:
    """`ours` and `last_scan` have `brier`, and the mean absolute error of each of `OUTPUTS`.

    Brier scores are summed over the branches, and errors are those of the median. Flows are those
    of the metered branches, or of all if none is, and outputs those of the units that ever run.
    """

    grid: HiddenGrid
    ours: dict[str, float]
    last_scan: dict[str, float]
    coverage: dict[str, float]  # of the 90 % band
    findings: list[list[dict]]  # by interval, in a run made as it ends

    @property
    def ratios(self):
        return {name: score / self.last_scan[name] for name, score in self.ours.items()}

    def delay(self, event):
        """Return the intervals from an event's showing to its naming, or None if there is none."""
        if event.shows_at is not None:
            for interval in range(len(self.findings))[event.start : event.end]:
                if any(_names(finding, event) for finding in self.findings[interval]):
                    return max(interval - event.shows_at, 0)
        return None

    @property
    def false_findings(self):
        """The intervals in which each was made, by its kind and its id."""
        found = defaultdict(list)
        ends = {event: _seen_over(self.grid, event) for event in self.grid.events}
        for interval, findings in enumerate(self.findings):
            events = [one for one, end in ends.items() if one.start <= interval < end + GRACE]
            for finding in findings:
                if not any(_names(finding, event) for event in events):
                    found[str(finding["kind"]), finding["id"]].append(interval)
        return dict(found)


def start_feed(grid):
    """Return a state that has the grid's forecast, and no scan yet."""
    setup = load_setup(str(grid.folder))
    blocks = load_forecast(grid.folder / "forecast.csv", setup, None)
    return Feed(setup, *(netload_message(block, START) for block in blocks))


def score(grid, first=24, every=4):
    """Score a run at the start of every so many intervals, from the `first` on.

    The other intervals get a run of one path, for its findings alone.
    """
    feed, intervals = start_feed(grid), grid.options.intervals
    setup, dictionary = feed.setup, Dictionary()
    brief = setup.overriding(samples=1, horizon=1)
    scored = range(first, intervals - HORIZON + 1, every)
    figures, findings = defaultdict(list), []
    for ended in range(intervals):
        feed.send(*grid.scans_of(ended))
        chosen = setup if ended + 1 in scored else brief
        run = make_run(chosen, run_inputs(feed.state, chosen), dictionary)
        findings.append(run.run.get("findings", []))
        for lead, message in enumerate(run.intervals if chosen is setup else ()):
            for key, figure in _figures(grid, ended, ended + 1 + lead, message):
                figures[key].append(figure)
    means = defaultdict(dict)
    for (side, name), values in figures.items():
        means[side][name] = float(np.mean(values))
    return Scores(grid, means["ours"], means["last_scan"], means["coverage"], findings)


def _figures(grid, ended, interval, message):
    binds, odds = grid.shadow_price > 0, np.zeros(grid.flow.shape[1])
    for limit in message["congestion"]:
        odds[int(limit["branch"]) - 1] += limit["probability"]
    yield ("ours", "brier"), ((odds - binds[interval]) ** 2).sum()
    yield ("last_scan", "brier"), (binds[ended] != binds[interval]).sum()
    last_scan = grid.scans_of(ended)[-1]
    for name, rows, read in (
        ("flow", grid.metered if len(grid.metered) else slice(None), last_scan.get("flow", {})),
        ("dispatch", grid.dispatch.any(axis=0), last_scan.get("generation", {})),
        ("lmp", slice(None), {}),
    ):
        truth, quantiles = getattr(grid, name), message[name]["quantiles"]
        # Where nothing is read, the rival is given the truth of the last interval.
        repeated, outcome = truth[ended].copy(), truth[interval, rows]
        repeated[[int(item) - 1 for item in read]] = list(read.values())
        low, median, high = (np.array(quantiles[at], float)[rows] for at in ("0.05", "0.5", "0.95"))
        is_inside = (low - _TOLERANCE <= outcome) & (outcome <= high + _TOLERANCE)
        yield ("ours", name), np.abs(median - outcome).mean()
        yield ("last_scan", name), np.abs(repeated[rows] - outcome).mean()
        yield ("coverage", name), is_inside.mean()


def _seen_over(grid, event):
    """Return the first interval that shows an event to be over. A bound must first be passed."""
    match event.kind:
        case Kind.OPEN_BRANCH | Kind.LOWER_LIMIT:
            beyond = np.abs(grid.flow[:, event.row]) - (event.mw or 0.0)
        case Kind.SELF_SCHEDULED_GENERATOR:
            beyond = event.mw - grid.dispatch[:, event.row]
        case _:
            beyond = grid.dispatch[:, event.row] - (event.mw or 0.0)
    later = range(len(beyond) if event.end is None else event.end, len(beyond))
    return next((interval for interval in later if beyond[interval] > _PASSED_MW), len(beyond))


def _names(finding, event):
    return (finding["kind"], finding["id"]) == (event.kind, event.id)
