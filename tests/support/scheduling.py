"""Which tests run where, and in what order, when several processes share them."""

import pytest

_BROKERS = {"broker", "make_kafka"}
_FEW_KERNELS = (
    *("formats/tables/", "core/test_decoders", "core/test_doubtful_readings", "core/test_state"),
    *("core/test_glitches", "core/test_stamps", "core/test_schedule"),
    *("streamer/test_tokens", "engine/scenarios/", "engine/grid/", "formats/cases/"),
)
# A long test that starts last leaves the other processes idle.
_LONGEST = (
    *("deploy/test_image", "streamer/daemon/test_fault_run", "streamer/daemon/test_security"),
    *("views/test_browser", "deploy/test_stack", "studies/test_cluster", "streamer/test_outages"),
    *("test_install", "engine/forecast/test_workloads", "studies/test_recorded_scans"),
    "core/test_estimation_scores",
)


def needs_broker(item):
    return not _BROKERS.isdisjoint(item.fixturenames)


def keep_together(item):
    """Tests that share a costly fixture go to one process, so that it is made only once."""
    if group := _group_of(item):
        item.add_marker(pytest.mark.xdist_group(group))


def _group_of(item):
    for name, (*_, fixture) in item._fixtureinfo.name2fixturedefs.items():
        if fixture.scope == "module":
            return item.path.stem
        if fixture.scope == "session" and name in ("kafka", "pp", "pypsa", "powsybl"):
            return name
    return None


def longest_first(items):
    first = _under(_LONGEST, items)
    items[:] = first + _without(first, items)


def stagger(items, workers):
    """Each worker starts on its own stretch of the list. The second gets the tests that need few
    kernels, so that it finds the rest in the cache and need not compile them too."""
    light, share = _under(_FEW_KERNELS, items), len(items) // workers
    rest = _without(light, items)
    items[:] = rest[:share] + light + rest[share:]


def _under(names, items):
    return [item for name in names for item in items if item.nodeid.startswith(f"tests/{name}")]


def _without(some, items):
    taken = set(some)
    return [item for item in items if item not in taken]
