"""With too many regions to scan, a search still finds nearly all of those that are stored."""

from lmpcast.core.runner.forecaster import net_load_model, run_engine
from lmpcast.core.runner.offline import inputs_from_files
from lmpcast.core.settings.market_file import forecast_beside
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.dictionary.store import FEW_REGIONS
from lmpcast.formats.times import parse_time


def test_few_samples_derive_a_region_that_is_already_stored():
    setup = load_setup("ieee118-volatile").overriding(samples=2000)
    peak = parse_time("2026-06-01T18:00:00Z")
    inputs = inputs_from_files(setup, peak, forecast_beside(setup.path), None, None)
    stats = run_engine(setup, inputs, net_load_model(setup, inputs)).stats
    met_again = stats.dispatches - stats.coverage.regions_seen
    assert stats.regions > 10 * FEW_REGIONS
    assert stats.hits > 0.85 * met_again
