"""The live scores of flows, outputs and congestion in the checkpoint."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lmpcast.core.checkpoint.columns import read_table, write_table
from lmpcast.core.checkpoint.records import Document
from lmpcast.core.checkpoint.row_map import RowMap
from lmpcast.core.state.grid_scores import GridBook, GridScore, GridWaiting, Megawatts, Odds
from lmpcast.core.state.recorded import FIELD_OF
from lmpcast.engine.market.block import Limit


def write_grid_scores(book: GridBook) -> Document:
    return {
        "waiting": [
            {
                "start": start,
                "megawatts": [
                    [*subject, *_write_megawatts(one.megawatts[subject])]
                    for subject in sorted(one.megawatts)
                ],
                "odds": [[lead, *_write_odds(one.odds[lead])] for lead in sorted(one.odds)],
                "scores": _write_scores(one.in_order),
            }
            for start, one in sorted(book.waiting.items())
        ],
        "closed": [_write_scores(scores) for scores in book.closed],
        "sums": [[*subject, book.sums[subject].tolist()] for subject in sorted(book.sums)],
    }


def read_grid_scores(stored: Document, rows: RowMap) -> GridBook:
    book = GridBook()
    for one in stored["waiting"]:
        waiting = book.waiting[one["start"]] = GridWaiting()
        for quantity, lead, *tables in one["megawatts"]:
            waiting.megawatts[quantity, lead] = _read_megawatts(FIELD_OF[quantity], rows, *tables)
        for lead, source, count, *tables in one["odds"]:
            waiting.odds[lead] = Odds(source, count, _read_claims(rows, *tables))
        for score in _read_scores(one["scores"]):
            waiting.scores[score.quantity, score.lead_minutes] = score
    book.closed = [_read_scores(scores) for scores in stored["closed"]]
    book.sums = {(quantity, lead): np.array(sums) for quantity, lead, sums in stored["sums"]}
    return book


def _write_megawatts(kept: Megawatts) -> tuple[bytes, ...]:
    return kept.rows.astype("<i4").tobytes(), write_table(kept.claims), write_table(kept.nearest)


def _read_megawatts(field: str, rows: RowMap, items: bytes, bands: bytes, read: bytes) -> Megawatts:
    places = np.frombuffer(items, "<i4")
    claims = read_table(bands).reshape(4, len(places)).astype(np.float32)
    nearest = read_table(read).reshape(2, len(places)).astype(np.float32)
    # The band of a branch whose ends have changed places is turned upside down.
    is_turned = rows.signs(field)[places] < 0
    claims[:, is_turned] = -claims[[2, 1, 0, 3]][:, is_turned]
    nearest[1, is_turned] *= -1
    today = rows.of_field(field)[places]
    return Megawatts(today[today >= 0], claims[:, today >= 0], nearest[:, today >= 0])


def _write_odds(odds: Odds) -> tuple[Any, ...]:
    limits = sorted(odds.claims)
    claims = np.array([odds.claims[limit] for limit in limits])
    return odds.source, odds.total, np.array(limits, "<i4").tobytes(), write_table(claims)


def _read_claims(rows: RowMap, items: bytes, odds: bytes) -> dict[Limit, tuple[float, float]]:
    limits = map(rows.limit, np.frombuffer(items, "<i4").reshape(-1, 4).tolist())
    pairs = zip(limits, read_table(odds).reshape(-1, 2).tolist(), strict=True)
    return {limit: (ours, theirs) for limit, (ours, theirs) in pairs if limit is not None}


def _write_scores(scores: Iterable[GridScore]) -> list[Any]:
    return [list(score) for score in scores]


def _read_scores(stored: list[Any]) -> tuple[GridScore, ...]:
    return tuple(GridScore(*score) for score in stored)
