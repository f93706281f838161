"""A bundled workload at a time of day, ready to forecast."""

from dataclasses import dataclass, field

from lmpcast.core.runner.offline import inputs_from_files
from lmpcast.core.settings.setup import Setup, load_setup
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.scenarios.independent import IndependentModel
from lmpcast.engine.scenarios.series import Outlook
from lmpcast.engine.summaries.request import Budget
from lmpcast.formats.times import parse_time

PAPERS = ("ieee118", "polish")
VOLATILE = ("ieee118-volatile", "texas2000", "polish-full")
REAL_MARKETS = ("ieee118-reserves", "carolina500-n1")
SAMPLES = 10_000


@dataclass
class Workload:
    setup: Setup
    outlook: Outlook
    dictionary: Dictionary = field(default_factory=Dictionary)
    runs: int = 0

    @classmethod
    def named(cls, name, at="18:00", horizon=12):
        setup = load_setup(str(name)).overriding(horizon=horizon)
        start, forecast_file = (
            parse_time(f"2026-06-01T{at}:00Z"),
            setup.path.with_name("forecast.csv"),
        )
        return cls(setup, inputs_from_files(setup, start, forecast_file, None, None).outlook)

    def model(self):
        """Each has a new seed, so that no run meets samples that the dictionary has seen."""
        self.runs += 1
        return IndependentModel(self.setup.market.case, self.setup.series, self.outlook, self.runs)

    def forecast(self, samples=SAMPLES, **options):
        options = {"dictionary": self.dictionary, "report": self.setup.report, **options}
        return forecast(self.setup.market, self.model(), budget=Budget(samples), **options)

    def warmed(self):
        self.forecast()
        return self
