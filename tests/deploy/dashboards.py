"""The committed dashboards."""

import json

from tests.deploy.tools import DEPLOY

FOLDER = DEPLOY / "grafana/dashboards"
BOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}


def panels(name):
    return [panel for panel in BOARDS[name]["panels"] if panel["type"] != "row"]
