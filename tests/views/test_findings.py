"""A run's findings in the terminal, in a frame and in the metrics."""

from dataclasses import replace

import pandas as pd
import pytest

from lmpcast.api import ForecastRun
from lmpcast.streamer.daemon.metrics import Metrics
from lmpcast.views.terminal.output import show
from lmpcast.views.terminal.runs import run_report
from tests.support.findings import FINDINGS, LOST_UNIT, OPEN_LINE, finding
from tests.support.markets import after

MANY = [finding("bad_flow_meter", str(line), line / 100) for line in range(1, 31)]


@pytest.fixture
def run_with(run_of, market):
    run = run_of(market)
    return lambda findings: replace(run, run=run.run | {"findings": findings})


def test_the_terminal_gives_the_likeliest_before_any_table(run_with, capsys):
    marked = finding("lower_limit", "x", 0.9, "Interface [red]x[/red] is held at 5 MW.")
    show(*run_report(run_with([*MANY, *FINDINGS, marked])))
    lines = capsys.readouterr().out.splitlines()
    assert lines[2] == f"Found: {OPEN_LINE['detail']} (99.0% likely, since {after(-10)})"
    assert marked["detail"] in lines[3] and LOST_UNIT["detail"] in lines[4]
    assert lines[12] == "Found too: 23 other things, which --json lists."


def test_the_frame_has_the_same_columns_with_no_findings(run_with, run_of, market):
    run, unestimated = run_with(FINDINGS), run_of(market)
    frame = ForecastRun(run.run, run.intervals).findings()
    assert frame.index.tolist() == [("open_branch", "1"), ("unavailable_generator", "2")]
    assert frame["mw"].isna().tolist() == [True, False]
    assert frame["since"].iloc[0] == pd.Timestamp(after(-10))
    empty = ForecastRun(unestimated.run, unestimated.intervals).findings()
    assert empty.empty and list(empty) == list(frame) == ["probability", "mw", "since", "detail"]


def test_a_findings_series_ends_with_it_and_the_series_are_few(run_with):
    metrics = Metrics()

    def series(name, label):
        (family,) = (one for one in metrics.registry.collect() if one.name == f"lmpcast_{name}")
        return {one.labels[label]: one.value for one in family.samples}

    metrics.record_run(run_with(FINDINGS), 5, 1.0)
    assert series("finding_probability", "id") == {"1": 0.99, "2": 0.8}
    assert series("findings", "kind")["open_branch"] == 1
    metrics.record_run(run_with(MANY), 5, 1.0)
    assert set(series("finding_probability", "id")) == set(map(str, range(11, 31)))
    counts = series("findings", "kind")
    assert (counts["open_branch"], counts["bad_flow_meter"]) == (0, 30)
    metrics.record_ownership("small", False)
    assert series("findings", "kind") == series("finding_probability", "id") == {}
