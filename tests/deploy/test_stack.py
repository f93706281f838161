"""The compose stack as processes on loopback: Apache Kafka with the file's settings, its two
daemons and its feed, and Prometheus with its rules, which answers every query that we ship."""

import json
import math
import re
import shutil
import subprocess
import time
import urllib.parse
import urllib.request
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from string import Template

import pytest
import yaml

from lmpcast.core.messages.codec import encode
from lmpcast.core.runner.offline import load_forecast
from lmpcast.core.settings.market_file import find_market, forecast_beside
from lmpcast.core.settings.setup import load_setup
from lmpcast.formats.times import parse_time
from lmpcast.streamer.demo.live_feed import LiveGrid
from tests.deploy.dashboards import BOARDS, panels
from tests.deploy.tools import DEPLOY, alert_rules, output_of, program, read_yaml
from tests.support.daemons import LMPCAST, PATIENCE, Client, DaemonProcess, eventually
from tests.support.kafka_node import LOOPBACK, free_ports

pytestmark = pytest.mark.slow

SERVICES = read_yaml("compose.yaml")["services"]
WORKLOAD = SERVICES["feed"]["command"][1]


@dataclass
class Stack:
    address: str  # Prometheus's
    daemons: list[DaemonProcess]
    started: float

    def ask(self, path, **parameters):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        query = urllib.parse.urlencode(parameters)
        with direct.open(f"http://{self.address}/api/v1/{path}?{query}", timeout=PATIENCE) as reply:
            answer = json.load(reply)
        assert "warnings" not in answer
        return answer["data"]

    def now(self, query):
        return self.ask("query", query=query)["result"]

    def drawn(self, query, is_instant):
        """The labels of each series that has a number to show."""
        span = {} if is_instant else {"start": self.started, "end": time.time(), "step": 1}
        answer = self.ask("query_range" if span else "query", query=query, **span)
        return [
            series["metric"]
            for series in answer["result"]
            if any(math.isfinite(float(y)) for _, y in series.get("values") or [series["value"]])
        ]

    def choices(self, board):
        """The values that Grafana would offer for each variable."""
        offered = {"__rate_interval": ["5m"]}
        for variable in BOARDS[board]["templating"]["list"][1:]:
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            match = {"match[]": filled(series, offered)}
            offered[variable["name"]] = self.ask(f"label/{label}/values", **match)
        return offered


def filled(query, offered, **chosen):
    everything = {name: "|".join(values) for name, values in offered.items()}
    return Template(query).substitute(everything | chosen)


def kafka_settings():
    """As the Kafka image reads them from its variables, but on free ports of loopback."""
    ports = dict(zip(("19092", "9092", "9093"), free_ports(3), strict=True))
    settings = {
        name.removeprefix("KAFKA_").lower().replace("_", "."): re.sub(
            r"[\w.]*:(\d+)", lambda found: f"{LOOPBACK}:{ports[found[1]]}", value
        )
        for name, value in SERVICES["kafka"]["environment"].items()
    }
    del settings["log.dirs"]
    return settings


def small_market(folder):
    source = find_market(WORKLOAD)
    shutil.copy(forecast_beside(source), folder)
    text = source.read_text().replace("samples = 10000", "samples = 500")
    # Every price is over 10, so there is a risk to list at any time of day.
    more = "\n[run]\ncadence_seconds = 1\n[output]\nprice_thresholds = [10, 1000]\n"
    (path := folder / "market.toml").write_text(text + more)
    return path


def start_prometheus(folder, address, daemons):
    settings = read_yaml("prometheus/prometheus.yml")
    settings["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    (targets,) = settings["scrape_configs"][0]["static_configs"]
    listening = {name: d.await_log(r"listening on http://(\S+)")[1] for name, d in daemons.items()}
    targets["targets"] = [listening[one.removesuffix(":9464")] for one in targets["targets"]]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    shutil.copy(DEPLOY / "prometheus/alerts.yml", folder)
    options = (f"--web.listen-address={address}", "--storage.tsdb.path=tsdb", "--log.level=warn")
    command = [program("prometheus"), "--config.file=prometheus.yml", *options]
    return subprocess.Popen(command, cwd=folder)


def play_the_last_minutes(market, client):
    """A run as each interval ends, so that there are scores without a wait on the clock."""
    setup = load_setup(str(market))
    grid, now = LiveGrid(setup, load_forecast(forecast_beside(market), setup, None)), time.time()
    for past in range(int(now) // 300 * 300 - 1200, int(now) - 1, 300):
        client.send("netload", *(encode(one, "msgpack") for one in grid.forecasts(past)))
        client.send("telemetry", encode({"shadow_price": {}} | grid.scan(past), "msgpack"))
        while parse_time(client.run()["run"]["as_of"]) < past:
            pass


@pytest.fixture(scope="module")
def stack(make_kafka, tmp_path_factory):
    program("prometheus")
    folder, address = tmp_path_factory.mktemp("stack"), f"{LOOPBACK}:{free_ports(1)[0]}"
    market = small_market(folder)
    with ExitStack() as cleanup:
        kafka = cleanup.enter_context(make_kafka(folder, kafka_settings()))
        daemons = {}
        for name in ("daemon-a", "daemon-b"):
            assert SERVICES[name]["command"] == ["run", WORKLOAD]
            log = folder / f"{name}.log"
            daemons[name] = DaemonProcess([market], kafka.bootstrap, folder, "lmpcast", log)
            cleanup.callback(daemons[name].kill)
        running = Stack(address, list(daemons.values()), time.time())
        cleanup.callback(cleanup.enter_context(start_prometheus(folder, address, daemons)).kill)
        for daemon in running.daemons:
            daemon.await_ready()

        def holds(query):
            with suppress(OSError):  # it may not be listening yet
                return running.now(query)

        eventually(lambda: holds("count(up == 1) == 2 and sum(lmpcast_market_owned) == 1"), "both")
        play_the_last_minutes(
            market, cleanup.enter_context(closing(Client(kafka.bootstrap, WORKLOAD)))
        )
        feeding = [market if word == WORKLOAD else word for word in SERVICES["feed"]["command"]]
        feed = subprocess.Popen([LMPCAST, *feeding, "--bootstrap", kafka.bootstrap])
        cleanup.callback(cleanup.enter_context(feed).kill)
        runs = "sum(lmpcast_forecast_latency_seconds_count)"
        is_live = f'{runs} >= 5 and on () lmpcast_input_age_seconds{{input="telemetry"}} < 30'
        eventually(lambda: holds(is_live), "a run on the feed's scan")
        yield running


def test_promtool_accepts_the_metrics_of_owner_and_standby(stack):
    for daemon in stack.daemons:
        status, text = daemon.get("/metrics")
        assert status == 200 and "lmpcast_market_owned" in text
        assert output_of(program("promtool"), "check", "metrics", input=text) == ""


@pytest.mark.parametrize(
    ("board", "panel"),
    [
        pytest.param(name, one, id=f"{name}: {one['title']}")
        for name in BOARDS
        for one in panels(name)
    ],
)
def test_every_panel_gets_data_that_its_legend_tells_apart(stack, board, panel):
    offered, names = stack.choices(board), []
    for target in panel["targets"]:
        query = filled(target["expr"], offered, lead="5", location="bus 94")
        for labels in stack.drawn(query, target["instant"]):
            row = "{{rank}} " + target["refId"]
            legend = target.get("legendFormat", "{{lead_minutes}} {{level}}")
            legend = row if panel["type"] == "table" else legend
            names.append(re.sub(r"\{\{(\w+)\}\}", "{\\1}", legend).format(**labels))
    # This grid is as its case says. test_alerts.py gives that panel's query a finding to list.
    assert bool(set(names) - {"ideal"}) == (panel["title"] != "Findings")
    assert len(set(names)) == len(names)
    for override in panel["fieldConfig"]["overrides"]:
        if re.fullmatch(r"[\d.]+", level := override["matcher"]["options"]):
            assert level in {name.split()[-1] for name in names}


def test_the_market_dashboard_offers_each_watched_bus_and_lead(stack):
    offered = stack.choices("market")
    assert set(offered["location"]) == {"system", "bus 8", "bus 9", "bus 94", "bus 95"}
    assert set(offered["lead"]) == {"5", "15", "30", "60"}


@pytest.mark.parametrize("alert", alert_rules())
def test_every_alert_reads_series_that_exist_and_is_quiet(stack, alert):
    expression = alert_rules()[alert]["expr"]
    selectors = re.findall(r"\b(?:lmpcast_\w+|process_\w+|up\b)(?:\{.*?\})?", expression)
    assert selectors and [one for one in selectors if not stack.now(one)] == []
    assert stack.now(expression) == []


def test_prometheus_runs_every_rule(stack):
    groups = stack.ask("rules")["groups"]
    health = {rule["name"]: rule["health"] for group in groups for rule in group["rules"]}
    assert health == dict.fromkeys(alert_rules(), "ok")
