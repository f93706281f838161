"""A kernel that the warm-up misses is compiled in the middle of a live run."""

import subprocess
import sys

import pytest

LIST_UNCOMPILED = """
import importlib, pkgutil
import lmpcast.engine as engine
from lmpcast.engine.forecast.warm_up import warm_up
from numba.extending import is_jitted

warm_up()
for module in pkgutil.walk_packages(engine.__path__, "lmpcast.engine."):
    for name, value in vars(importlib.import_module(module.name)).items():
        if is_jitted(value) and not value.targetoptions.get("no_cpython_wrapper"):
            print(name, len(value.signatures))
"""


@pytest.mark.slow
def test_warm_up_reaches_every_kernel():
    listed = subprocess.check_output([sys.executable, "-c", LIST_UNCOMPILED], text=True)
    versions = [line.split() for line in listed.splitlines()]
    assert ["answer_samples", "1"] in versions
    assert [name for name, count in versions if count == "0"] == []
