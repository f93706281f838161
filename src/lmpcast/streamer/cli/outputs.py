"""Check the files that a command will write, before its long work begins."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from lmpcast.engine.errors import InputError
from lmpcast.streamer.files.atomic import check_writable
from lmpcast.streamer.wording import blaming

if TYPE_CHECKING:
    from lmpcast.streamer.settings.setup import Setup


def check_outputs(
    setup: "Setup", used: Iterable[Path | None], report: Path | None, exports: Sequence[Path] = ()
) -> None:
    """None may replace one of the `used` files, or one that the market file names."""
    from lmpcast.streamer.export.files import check_export
    from lmpcast.streamer.page.assets import chart_library

    history = setup.settings.uncertainty
    named = filter(None, (history.past_forecast, history.past_actual))
    others = (*setup.files, *(setup.path.parent / name for name in named), *filter(None, used))
    inputs = [path for path in others if path.exists()]
    with blaming("--report"):
        if report is not None:
            if report.suffix.lower() not in (".html", ".htm"):
                raise InputError(f"{report}: the name should end in .html")
            check_writable(report, inputs)
            chart_library()
    with blaming("--export"):
        for path in exports:
            check_export(path)
            check_writable(path, inputs)
