"""The scripts in examples/, run as a user would run them."""

import json
import re
import subprocess
import sys
import uuid
from contextlib import closing

import pytest

from tests.support import ROOT
from tests.support.daemons import LMPCAST, PATIENCE, Client, eventually
from tests.support.markets import AT, write_market
from tests.support.pages import report_data


def output_of(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_library_example_gives_the_well_known_prices_of_the_five_bus_case():
    script = ROOT / "examples/library.py"
    prices = list(map(float, output_of(sys.executable, script).strip("[] \n").split()))
    assert prices == pytest.approx([16.98, 26.38, 30, 39.94, 10], abs=0.01)
    assert len(script.read_text().splitlines()) == 10
    assert script.read_text() in (ROOT / "docs/subscribing.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_subscriber_example_prints_a_run(broker, tmp_path):
    name = f"m{uuid.uuid4().hex[:10]}"
    market = write_market(tmp_path, name=name)
    run = json.loads(output_of(LMPCAST, "forecast", market, "--at", AT, "--json"))
    command = [sys.executable, "-u", ROOT / "examples/subscribe.py", name, broker.bootstrap]
    with (
        closing(Client(broker.bootstrap, name)) as client,
        (tmp_path / "out").open("w") as out,
        subprocess.Popen(command, stdout=out) as script,
    ):

        def has_printed():  # sent again and again, as it skips what came before it
            client.send("forecast", *run["intervals"], run["run"], partition=0)
            assert script.poll() is None
            return re.search(
                r"18:00:00\+00:00: bus 3 may reach 50\.00", (tmp_path / "out").read_text()
            )

        try:
            eventually(has_printed, "bus 3's price")
        finally:
            script.terminate()


@pytest.mark.slow
def test_the_paper_example_shows_line_147_always_rarely_and_half_the_time_congested(tmp_path):
    printed = output_of(sys.executable, ROOT / "examples/paper_scenarios.py", tmp_path / "p.html")
    links = re.findall(r"p\.html#interval=(\d+)&line=(\d+)", printed)
    assert sorted({int(index) for index, _ in links}) == [55, 142, 240]
    slices = report_data(tmp_path / "p.html")["slices"]
    for index, line in links:
        assert slices["line"][line]["shapes"][int(index)]["samples"] == 1000
        assert slices["pair"]["0"]["joints"][int(index)]["ids"] == ["94", "95"]
    lines = re.findall(r"Congested lines: (.*)", printed)
    steady, falling, rising = (int(re.search(r"147 \((\d+)%", line)[1]) for line in lines)
    assert steady == 100 and 1 <= falling <= 10 and 40 <= rising <= 60
