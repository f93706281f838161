"""The alert rules under `promtool test rules`: two hours of an owner and a standby, and a fault.

A series is a function of the minute, which gives None while it is not exported.
"""

import re
from string import Template

import pytest
import yaml

from tests.deploy.dashboards import panels
from tests.deploy.tools import DEPLOY, ROOT, alert_rules, output_of, program

pytestmark = pytest.mark.slow

MINUTES, FAULT = 120, 20
PROCESS = ("up", "process_start_time_seconds")
KINDS = ("broker", "offset", "checkpoint", "run", "snapshot")
OPEN = 'findings kind="open_branch"'
RENUMBERED = 'renumbered_items kind="branches"'


def steady(value):
    return lambda _: value


def rising(step):
    return lambda minute: step * minute


def later(value, before=0):
    return lambda minute: value if minute >= FAULT else before


def rising_later(step):
    return lambda minute: step * max(minute - FAULT, 0)


def failures(kind):
    return f'failures_total kind="{kind}"'


def info(setup):
    return f'market_info version="1",setup="{setup}"'


STANDBY = {
    "up": steady(1),
    "process_start_time_seconds": steady(-9000),
    info("old"): steady(1),
    **dict.fromkeys(("market_owned", "market_stopped", "files_changed"), steady(0)),
    **dict.fromkeys(("state_topic_uncompacted", "owners_evicted_total"), steady(0)),
    **dict.fromkeys(map(failures, KINDS), steady(0)),
    RENUMBERED: steady(0),
    "last_forecast_timestamp_seconds": steady(0),
    'messages_rejected_total reason="bad_value"': steady(0),
    'forecasts_total stopped_by="samples"': steady(0),
    'forecasts_total stopped_by="deadline"': steady(0),
    'dispatches_total tier="hit"': steady(0),
    'dispatches_total tier="solver"': steady(0),
    **{f'forecast_latency_seconds_bucket le="{le}"': steady(0) for le in (5, 60, 120, "+Inf")},
}
COVERAGE, SCORED = (
    'forecast_coverage_ratio lead_minutes="5",band="0.9"',
    'intervals_scored_total lead_minutes="5"',
)
AGE, LAG = 'input_age_seconds input="telemetry"', 'consumer_lag_messages input="telemetry"'
OWNER = STANDBY | {
    "market_owned": steady(1),
    "last_forecast_timestamp_seconds": rising(60),
    'forecasts_total stopped_by="samples"': rising(1),
    'dispatches_total tier="hit"': rising(120_000),
    'dispatches_total tier="solver"': rising(10),
    **{f'forecast_latency_seconds_bucket le="{le}"': rising(1) for le in (5, 60, 120, "+Inf")},
    **dict.fromkeys(("telemetry_silent", "forecast_stale", "waiting_for_input"), steady(0)),
    "missing_series": steady(0),
    "registry_waiting": steady(0),
    OPEN: steady(0),
    AGE: steady(10),
    LAG: steady(3),
    'input_age_seconds input="netload"': rising(600),
    COVERAGE: steady(0.88),
    'forecast_coverage_ratio lead_minutes="5",band="0.5"': steady(0.5),
    SCORED: steady(500),
}


def between(instance, start, end=MINUTES + 1):
    def clipped(series):
        return lambda minute: series(minute) if start <= minute < end else None

    return {name: clipped(series) for name, series in instance.items()}


def gone(instance):
    return between(instance, 0, FAULT)


def owner_with(changes):
    return [OWNER | changes, STANDBY]


def standby_with(changes):
    return [OWNER, STANDBY | changes]


def just_started(kind):
    """The count is there from its first scrape."""
    news = {failures(kind): steady(1), "process_start_time_seconds": steady(60 * FAULT - 5)}
    return [gone(OWNER), between(OWNER | news, FAULT), STANDBY]


STALLED = {"last_forecast_timestamp_seconds": lambda minute: 60 * min(minute, FAULT)}
FIRST_RUN_AT_24 = {"last_forecast_timestamp_seconds": lambda minute: 60 * minute * (minute >= 24)}
EVERY_FIVE = {"last_forecast_timestamp_seconds": lambda minute: minute // 5 * 300 - 10}
LEFT_OVER = {"missing_series": steady(1), COVERAGE: steady(0.1), SCORED: steady(500)}

# Each has its instances, and all the alerts that fire at any time.
CASES = {
    "a healthy owner and standby": ([OWNER, STANDBY], ""),
    "a run only every five minutes": (owner_with(EVERY_FIVE), ""),
    "a former owner's last values": (standby_with(LEFT_OVER | STALLED), ""),
    "few scores": (owner_with({COVERAGE: steady(0.2), SCORED: rising(1)}), ""),
    "an old fault": (owner_with({failures(kind): steady(1) for kind in KINDS}), ""),
    "a broker restart": (owner_with({failures("broker"): later(3)}), ""),
    "both replaced, with a pause": (
        [
            *(gone(OWNER), gone(STANDBY)),
            between(OWNER | FIRST_RUN_AT_24, FAULT + 1),
            between(STANDBY, FAULT + 1),
        ],
        "",
    ),
    "a failover, and no new standby": (
        [gone(OWNER) | {"up": later(0, 1)}, STANDBY | {"market_owned": later(1)} | FIRST_RUN_AT_24],
        "InstanceDown NoStandby",
    ),
    "two standbys": (owner_with({"market_owned": later(0, 1)} | STALLED), "NoOwner"),
    "never an owner": ([STANDBY, STANDBY], "NoOwner"),
    "every instance gone": ([gone(OWNER), gone(STANDBY)], "Absent NoOwner"),
    "never an instance": ([], "Absent"),
    "two owners": ([OWNER, OWNER], "SeveralOwners"),
    "a crash loop": (standby_with({"process_start_time_seconds": rising_later(60)}), "Restarting"),
    "a market given up": (standby_with({"market_stopped": later(1)}), "MarketStopped NoStandby"),
    "an owner that stalls": (owner_with(STALLED), "NoForecast"),
    "an owner with no input": (
        owner_with({"last_forecast_timestamp_seconds": steady(0), "waiting_for_input": steady(1)}),
        "NoForecast WaitingForInput",
    ),
    "no registry": (owner_with({"registry_waiting": steady(1)}), "RegistryUnavailable"),
    "a failed run": (owner_with({failures("run"): later(1)}), "RunsFailing"),
    "late runs": (
        owner_with({f'forecast_latency_seconds_bucket le="{le}"': steady(0) for le in (5, 60)}),
        "ForecastsLate",
    ),
    "deadlines": (owner_with({'forecasts_total stopped_by="deadline"': rising(2)}), "RunsCutShort"),
    "many solves": (owner_with({'dispatches_total tier="solver"': rising(5000)}), "SolverBusy"),
    "narrow bands": (owner_with({COVERAGE: steady(0.6)}), "BandsTooNarrow"),
    "a drifted model": (owner_with({"model_error_ratio": steady(0.3)}), "ModelDrifted"),
    "a line that is open with no status": (owner_with({OPEN: later(1)}), "GridDiffers"),
    "a line whose status comes late": (
        owner_with({OPEN: lambda minute: int(FAULT <= minute < FAULT + 10)}),
        "",
    ),
    "expired offsets": (owner_with({failures("offset"): later(1)}), "InputLost"),
    "expired offsets at a start": (just_started("offset"), "InputLost"),
    "a silent feed": (
        owner_with({"telemetry_silent": later(1), "forecast_stale": later(1), AGE: later(999)}),
        "TelemetrySilent",
    ),
    "a feed an hour behind": (owner_with({AGE: steady(3600)}), "TelemetryOffTheClock"),
    "a feed an hour ahead": (owner_with({AGE: steady(-3600)}), "TelemetryOffTheClock"),
    "stale points": (owner_with({"forecast_stale": later(1)}), "StaleInput"),
    "a short forecast": (owner_with({"missing_series": later(1)}), "NetLoadRunningOut"),
    "a frozen meter": (
        owner_with(
            {
                'readings_set_aside_total check="frozen"': rising_later(15),
                'messages_rejected_total reason="doubtful"': rising_later(15),
            }
        ),
        "ReadingsSetAside",
    ),
    "a backlog": (owner_with({LAG: rising(100)}), "InputLagging"),
    "one rejection": (
        owner_with({'messages_rejected_total reason="bad_value"': later(1)}),
        "InputRejected",
    ),
    "a standby cut off": (standby_with({failures("broker"): rising_later(2)}), "BrokerFaults"),
    "a checkpoint kept in part": (owner_with({failures("checkpoint"): later(1)}), "StateRebuilt"),
    "a checkpoint kept in part at a start": (just_started("checkpoint"), "StateRebuilt"),
    "an inserted row": (owner_with({RENUMBERED: later(2)}), "ItemsRenumbered"),
    "an inserted row that a former owner found": (
        standby_with({RENUMBERED: steady(2)}),
        "ItemsRenumbered",
    ),
    "a full disk": (owner_with({failures("snapshot"): rising_later(2)}), "SnapshotNotSaved"),
    "a state topic with retention": (
        standby_with({"state_topic_uncompacted": later(1)}),
        "StateTopicNotCompacted",
    ),
    "one quick failover": (standby_with({"owners_evicted_total": later(1)}), ""),
    "an owner that keeps stalling": (
        standby_with({"owners_evicted_total": rising_later(0.25)}),
        "OwnersEvicted",
    ),
    "edited files": (owner_with({"files_changed": later(1)}), "FilesChanged"),
    "half a rollout": (
        standby_with({info("old"): later(None, 1), info("new"): later(1, None)}),
        "InstancesDiffer",
    ),
}


def input_series(instances):
    for number, instance in enumerate(instances):
        for key, series in instance.items():
            name, *labels = key.split()
            if name not in PROCESS:
                name, labels = f"lmpcast_{name}", [*labels, 'market="m"']
            selector = ",".join([*labels, 'job="lmpcast"', f'instance="{number}"'])
            values = " ".join(written(series, minute) for minute in range(MINUTES + 1))
            yield {"series": f"{name}{{{selector}}}", "values": values}


def written(series, minute):
    if (value := series(minute)) is not None:
        return str(value)
    return "stale" if minute and series(minute - 1) is not None else "_"


def alerts_of(case):
    return [f"Lmpcast{name}" for name in CASES[case][1].split()]


def ever(selector, alerts):
    return {
        "expr": f"group by (alertname) (last_over_time(ALERTS{{{selector}}}[{MINUTES}m]))",
        "eval_time": f"{MINUTES}m",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts],
    }


@pytest.mark.parametrize("case", CASES)
def test_just_the_right_alerts_fire(case, tmp_path):
    rules, checks = alert_rules(), [ever('alertstate="firing"', alerts_of(case))]
    for name in alerts_of(case):
        for label in re.findall(r"\$labels\.(\w+)", rules[name]["annotations"]["summary"]):
            checks.append(ever(f'alertname="{name}",{label}=""', []))
    test = {"input_series": list(input_series(CASES[case][0])), "promql_expr_test": checks}
    suite = {
        "rule_files": [str(DEPLOY / "prometheus/alerts.yml")],
        "evaluation_interval": "1m",
        "tests": [test | {"interval": "1m"}],
    }
    (path := tmp_path / "test.yml").write_text(yaml.safe_dump(suite))
    assert "SUCCESS" in output_of(program("promtool"), "test", "rules", path)


def test_the_dashboard_lists_the_owners_findings_until_they_end(tmp_path):
    (panel,) = (one for one in panels("market") if one["title"] == "Findings")
    query = Template(panel["targets"][0]["expr"]).substitute(job=".+", instance=".+", market="m")
    found = 'finding_probability kind="open_branch",id="104"'
    instances = [OWNER | {found: later(None, 0.75)}, STANDBY | {found: steady(1)}]
    listed = [{"labels": '{kind="open_branch",id="104"}', "value": 0.75}]
    checks = [
        {"expr": query, "eval_time": f"{FAULT - 1}m", "exp_samples": listed},
        {"expr": query, "eval_time": f"{FAULT}m", "exp_samples": []},
    ]
    test = {"input_series": list(input_series(instances)), "promql_expr_test": checks}
    (path := tmp_path / "test.yml").write_text(
        yaml.safe_dump({"tests": [test | {"interval": "1m"}]})
    )
    assert "SUCCESS" in output_of(program("promtool"), "test", "rules", path)


def test_every_alert_fires_in_some_case():
    assert {name for case in CASES for name in alerts_of(case)} == set(alert_rules())


@pytest.mark.parametrize(("kind", "name"), [("rules", "alerts.yml"), ("config", "prometheus.yml")])
def test_promtool_accepts_the_files(kind, name):
    path = DEPLOY / "prometheus" / name
    said = output_of(program("promtool"), "check", kind, "--lint=all", "--lint-fatal", path)
    assert f"{len(alert_rules())} rules found" in said


def test_every_alert_has_its_entry_in_the_runbook_with_its_severity():
    runbook = (ROOT / "docs/runbook.md").read_text()
    entries = dict(re.findall(r"^### (\w+)\n\n\*\*(\w+)\.\*\* \w", runbook, re.MULTILINE))
    rules = alert_rules()
    assert entries == {name: rule["labels"]["severity"].title() for name, rule in rules.items()}
    for name, rule in rules.items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
