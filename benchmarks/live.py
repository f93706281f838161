"""The installed daemon on Apache Kafka, forecasting `polish` with the conditional model."""

import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from lmpcast.core.runner.offline import load_forecast
from lmpcast.core.settings.market_file import find_market, forecast_beside
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.market.solve import solve
from tests.support.daemons import Client, DaemonProcess, eventually
from tests.support.kafka_jvm import JvmKafka
from tests.support.markets import START, after, scan

NAME, POINTS = "polish", 500  # in a scan
RETAINED = {"retention.bytes": str(2**29), "segment.bytes": str(2**27)}
_DAY = 288


class Live:
    def __init__(self, stack, samples, settings):
        self._stack, self._started = stack, 0
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sweeping = {"log.retention.check.interval.ms": 5000, "log.segment.delete.delay.ms": 0}
        self.kafka = stack.enter_context(JvmKafka(self._folder, sweeping))
        source, self._market = find_market(NAME), self._folder / "market.toml"
        text = (
            source.read_text().replace("10000", str(samples)).replace("independent", "conditional")
        )
        self._market.write_text(f"{text}\n[run]\ncadence_seconds = 0\n{settings}")
        self.client = stack.enter_context(closing(Client(self.kafka.bootstrap, NAME)))
        self.client.create("forecast", config=RETAINED)
        setup = load_setup(str(self._market))
        (block,) = load_forecast(forecast_beside(source), setup, None)
        self._day, self._first = block.series, int(START - block.start) // 300
        running = np.flatnonzero(setup.market.case.generators.in_service)
        outputs = solve(setup.market.case).dispatch[running]
        self._outputs = dict(zip(setup.ids.generators.of(running), outputs.tolist(), strict=True))
        self._buses = setup.ids.buses.ids[: POINTS - len(running) - len(self._day)]
        self._noise = np.random.default_rng(0)

    def start_daemon(self):
        self._started += 1
        places = (self._folder / "state", NAME, self._folder / f"{self._started}.log")
        daemon = DaemonProcess([self._market], self.kafka.bootstrap, *places)
        self._stack.callback(daemon.kill)
        daemon.await_ready()
        return daemon

    def send_forecast(self, minutes):
        """Of the next two hours. The workload's day repeats."""
        rows = [self._row(minutes + 5 * ahead) for ahead in range(24)]
        series = {
            name: {key: [values[row] for row in rows] for key, values in curve.items()}
            for name, curve in self._day.items()
        }
        head = {"issued_at": after(minutes), "start": after(minutes), "interval_minutes": 5}
        self.client.send("netload", head | {"series": series}, form="msgpack")

    def scan(self, minutes, **more):
        """Every running unit and every series, and prices to make up the number of points."""
        row, errors = self._row(minutes - 0.001), self._noise.normal(size=len(self._day))
        series = {
            name: curve["mean"][row] + 0.2 * curve["std"][row] * error
            for (name, curve), error in zip(self._day.items(), errors.tolist(), strict=True)
        }
        prices = dict.fromkeys(self._buses, 140.0)
        return scan(minutes, generation=self._outputs, series=series, lmp=prices, **more)

    def await_run(self, daemon, minutes):
        eventually(lambda: f"as of {after(minutes)}" in daemon.log, "a run")

    def _row(self, minutes):
        return (self._first + int(minutes // 5)) % _DAY


@contextmanager
def live(samples=10_000, settings=""):
    with ExitStack() as stack:
        yield Live(stack, samples, settings)
