"""The outside programs that check the deployment's files, and where those files are."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def program(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return shutil.which(name, path=path) or _do_without(name)


def library(name):
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return _do_without(name)


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def alert_rules():
    groups = read_yaml("prometheus/alerts.yml")["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"]}


def _do_without(name):
    if os.environ.get("LMPCAST_REQUIRE_TOOLS") == "1":
        pytest.fail(f"LMPCAST_REQUIRE_TOOLS=1, but {name} is not installed", pytrace=False)
    pytest.skip(f"{name} is not installed")
