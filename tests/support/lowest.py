"""Print pip constraints for the lowest versions that pyproject.toml allows its users.

Their own dependencies, and the tests' tools, stay as constraints.txt has them.
"""

import re
import tomllib
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_EXTRAS = ("demo", "tables", "pandas")
_BOUND_BY_ANOTHER = ("llvmlite", "multidict", "pydantic-core")


def _canonical(name):
    return name.lower().replace("_", "-")


def lowest_pins():
    project = tomllib.loads((_ROOT / "pyproject.toml").read_text())["project"]
    extras = [text for extra in _EXTRAS for text in project["optional-dependencies"][extra]]
    pinned = (line.split("==") for line in (_ROOT / "constraints.txt").read_text().split())
    pins = {_canonical(name): version for name, version in pinned}
    for text in (*project["dependencies"], *extras):
        if bound := re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", text):
            pins[_canonical(bound[1])] = bound[2]
    return {name: version for name, version in pins.items() if name not in _BOUND_BY_ANOTHER}


if __name__ == "__main__":
    print("\n".join(f"{name}=={version}" for name, version in lowest_pins().items()))
