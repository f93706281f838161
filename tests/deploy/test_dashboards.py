"""The dashboards' form. Their queries are run in test_stack.py."""

import re
import sys

import pytest

from tests.deploy.dashboards import BOARDS, FOLDER, panels
from tests.deploy.tools import DEPLOY, library, output_of

pytestmark = pytest.mark.slow


def test_the_committed_json_is_what_the_generator_writes(tmp_path):
    library("grafana_foundation_sdk")
    output_of(sys.executable, "-B", DEPLOY / "grafana/generate.py", tmp_path)
    written, committed = (
        {path.name: path.read_text() for path in folder.iterdir()} for folder in (tmp_path, FOLDER)
    )
    assert set(written) == {"market.json", "service.json"}
    assert written == committed, "run `make dashboards`"


@pytest.mark.parametrize("name", BOARDS)
def test_every_panel_has_a_title_a_description_a_unit_and_room(name):
    for panel in panels(name):
        assert panel["title"] and panel["description"] and panel["fieldConfig"]["defaults"]["unit"]
        assert panel["gridPos"]["x"] + panel["gridPos"]["w"] <= 24


@pytest.mark.parametrize("name", BOARDS)
def test_every_query_follows_the_chosen_source_job_and_instance(name):
    variables = [variable["name"] for variable in BOARDS[name]["templating"]["list"]]
    assert variables[:3] == ["datasource", "job", "instance"]
    for panel in panels(name):
        for target in panel["targets"]:
            assert panel["datasource"]["uid"] == target["datasource"]["uid"] == "${datasource}"
            for labels in re.findall(r"(?:lmpcast|process)_\w+(\{.*?\})?", target["expr"]):
                assert labels.startswith('{job=~"$job", instance=~"$instance"')
            assert set(re.findall(r"\[(.*?)\]", target["expr"])) <= {"$__rate_interval"}
