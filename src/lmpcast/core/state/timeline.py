"""One item's scheduled values over time. At each moment, the latest-issued word holds."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from lmpcast.core.messages.schedule_entries import Value


class Span(NamedTuple):
    start: int
    end: int
    issued_at: float
    value: Value | None  # None is a withdrawal, kept so that a late message cannot undo it


Timeline = list[Span]  # in order, and never overlapping


def span_at(timeline: Sequence[Span], time: float) -> Span | None:
    index = bisect_right(timeline, time, key=lambda span: span.end)
    return timeline[index] if index < len(timeline) and timeline[index].start <= time else None


def value_at(timeline: Sequence[Span], time: float) -> Value | None:
    return span.value if (span := span_at(timeline, time)) else None


def within(timeline: Timeline, start: float, end: float) -> Timeline:
    """The spans with a value that hold at any moment from `start` to `end`, both included."""
    return [span for span in timeline[_places(timeline, start, end)] if span.value is not None]


def _places(timeline: Timeline, start: float, end: float) -> slice:
    first = bisect_right(timeline, start, key=lambda span: span.end)
    return slice(first, bisect_right(timeline, end, key=lambda span: span.start))


def edges(*timelines: Sequence[Span]) -> list[int]:
    return sorted({time for spans in timelines for span in spans for time in span[:2]})


def revised(known: Timeline, news: Timeline) -> Timeline:
    """News of the same issue time is a correction."""
    if not news:
        return known
    # Only the spans that the news meets or touches, or a month of messages would take its square.
    near, merged = _places(known, news[0].start - 1, news[-1].end), Timeline()
    for start, end in pairwise(edges(known[near], news)):
        old, new = span_at(known, start), span_at(news, start)
        winner = old if new is None or (old and old.issued_at > new.issued_at) else new
        if winner is None:
            continue
        if merged and merged[-1][1:] == (start, *winner[2:]):
            start = merged.pop().start
        merged.append(Span(start, end, *winner[2:]))
    return known[: near.start] + merged + known[near.stop :]


def expired(timeline: Timeline, now: float) -> Timeline:
    """Without the spans that are over, but for the last with a value, which dates a change."""
    over = bisect_right(timeline, now, key=lambda span: span.end)
    return [span for span in timeline[:over] if span.value is not None][-1:] + timeline[over:]
