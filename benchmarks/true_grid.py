"""Scores on grids that differ from their cases, as ratios to those of repeating the last scan.

LMPCAST_SEEDS sets the number of seeds, and LMPCAST_CASES names other PGLib cases.
"""

import os
import tempfile
from statistics import mean

from benchmarks.measure import table
from tests.support.hidden_grid import USUAL_EVENTS, write_hidden_grid
from tests.support.hidden_grid_scores import OUTPUTS, score

CASES = ("case118_ieee", "case162_ieee_dtc", "case179_goc", "case240_pserc", "case300_ieee")
SEEDS = 3
FEEDS = {
    "With shadow prices": {},
    "Without shadow prices": {"shadow_prices": False},
    "On the AC truth, in a market with losses": {"is_ac": True, "losses": True},
    "On the AC truth, in a market without losses": {"is_ac": True},
    "A day with no event, in which loads and reactances are off": {"events": (), "intervals": 288},
}
IN_TIME = 3  # intervals


def run(_):
    cases = os.environ.get("LMPCAST_CASES", "").split() or CASES
    seeds = range(int(os.environ.get("LMPCAST_SEEDS", SEEDS)))
    for title, options in FEEDS.items():
        events = options.get("events", USUAL_EVENTS)
        header = [
            *("Case", "Brier", "Flows", "Dispatch", "Prices"),
            *("Flows' 90 % band", "Prices' 90 % band"),
            *(f"`{event.kind}` named in time" for event in events),
            "False findings",
        ]
        table(title, header, _rows(cases, seeds, options))


def _rows(cases, seeds, options):
    """Each case counts alike in the last row, whatever its size."""
    trials, ratios = [], []
    for case in cases:
        own = [_trial(case, seed, options) for seed in seeds]
        ratios.append([_ratio(own, name) for name in ("brier", *OUTPUTS)])
        trials += own
        yield _row(f"`{case}`", ratios[-1], own)
    yield _row("**All**", map(mean, zip(*ratios, strict=True)), trials)


def _trial(case, seed, options):
    with tempfile.TemporaryDirectory() as folder:
        return score(write_hidden_grid(folder, case=f"pglib:{case}", seed=seed, **options))


def _ratio(trials, name):
    rival = sum(one.last_scan[name] for one in trials)
    return sum(one.ours[name] for one in trials) / rival if rival else float("nan")


def _row(name, ratios, trials):
    return [
        name,
        *(f"{ratio:.2f}" for ratio in ratios),
        *(f"{mean(one.coverage[output] for one in trials):.0%}" for output in ("flow", "lmp")),
        *(_named(trials, event.kind) for event in trials[0].grid.events),
        f"{sum(len(one.false_findings) for one in trials)}",
    ]


def _named(trials, kind):
    """An event that never shows in the scans does not count."""
    events = [(one, one.grid.event(kind)) for one in trials]
    delays = [one.delay(event) for one, event in events if event.shows_at is not None]
    named = [delay for delay in delays if delay is not None]
    count = f"{sum(delay <= IN_TIME for delay in named)} of {len(delays)}"
    return f"{count}; mean delay {mean(named):.1f}" if named else count
