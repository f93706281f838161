"""The files that the page and the reports are made of."""

import json
from array import array
from importlib.util import find_spec
from pathlib import Path
from string import Template

from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import install

STATIC = Path(__file__).with_name("static")
STYLE = STATIC / "style.css"

_COMMON = ("dom.js", "picker.js", "charts.js")
_FORECAST = (*_COMMON, "distributions.js", "causes.js", "system.js", "risks.js", "forecast.js")
_SCRIPTS = {
    "live": (*_FORECAST, "live.js"),
    "forecast": (*_FORECAST, "what_if.js", "report.js"),
    "backtest": (*_COMMON, "backtest.js"),
}


def chart_library() -> Path:
    """plotly.js, from the Python package, which is never imported."""
    spec = find_spec("plotly")
    path = Path(spec.origin).parent / "package_data/plotly.min.js" if spec and spec.origin else None
    if path is None or not path.is_file():
        raise InputError(f"the charts need plotly; {install('page')}")
    return path


def scripts(kind: str) -> list[Path]:
    """In the order that they run."""
    return [chart_library(), *(STATIC / name for name in _SCRIPTS[kind])]


def security_policy(script_sources: str, *more: str) -> str:
    # Plotly writes its own styles, and draws a heat map as a data: image.
    fixed = ("default-src 'none'", "style-src 'self' 'unsafe-inline'", "img-src data:")
    closed = ("base-uri 'none'", "form-action 'none'")
    return "; ".join([*fixed, f"script-src {script_sources}", *closed, *more])


def document(body: str, head: str, tail: str) -> str:
    """`body` names a file; the other two are markup."""
    shell = Template(read(STATIC / "shell.html"))
    return shell.substitute(head=head, body=read(STATIC / body), tail=tail)


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def compact_json(value: object) -> str:
    """With no `<`, so that no name can end the element that holds it."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False, default=array.tolist)
    return text.replace("<", "\\u003c")
