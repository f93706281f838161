"""Writes the dashboards' JSON: python generate.py FOLDER."""

import itertools
import sys
from pathlib import Path

import market
import service
from grafana_foundation_sdk.builders.dashboard import Row
from grafana_foundation_sdk.cog.encoder import JSONEncoder

for source in (market, service):
    ids = itertools.count(1)
    for title, panels in source.ROWS.items():
        row = Row(title).id(next(ids))
        source.BOARD.with_row(row.repeat("location") if "$location" in title else row)
        for panel in panels:
            source.BOARD.with_panel(panel.id(next(ids)))
    text = JSONEncoder(sort_keys=True, indent=1).encode(source.BOARD.build())
    Path(sys.argv[1], f"{source.__name__}.json").write_text(text + "\n")
