"""What `lmpcast check` says of a sample of the telemetry."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

from lmpcast.core.runner.feed_sample import FieldSample, Sample
from lmpcast.core.settings.setup import Setup
from lmpcast.formats.times import format_time
from lmpcast.formats.wording import counted, shown, some

_MOST_EXAMPLES = 4


def sample_lines(title: str, sample: Sample, setup: Setup) -> Iterator[str]:
    yield title
    yield from (f"  {label:<10} {fact}" for label, fact in _facts(sample, setup))


def _facts(sample: Sample, setup: Setup) -> Iterator[tuple[str, str]]:
    formats = [f"{counted(count, 'message')} as {name}" for name, count in sample.formats.items()]
    if others := sample.messages - sample.formats.total():
        formats.append(f"{counted(others, 'message')} not understood")
    yield "Format", ", ".join(formats) or "there is no message"
    if sample.times:
        first, last = format_time(min(sample.times)), format_time(max(sample.times))
        yield "Times", f"{len(sample.times):,}, from {first} to {last}"
    for name in setup.point_ids:
        if name in sample.fields:
            yield "Points", _field_fact(name, sample.fields[name], setup)
    if sample.flagged:
        points = [f"{name} {shown(setup.point_ids[name].ids[row])}" for name, row in sample.flagged]
        readings = counted(sample.flagged.total(), "reading")
        yield "Flagged", f"{readings} not good, of {some(points)}"
    if sample.unknown_tags:
        tags = counted(len(sample.unknown_tags), "tag")
        fate = "ignored" if setup.tags.ignores_unknown else "rejected"
        yield "Unknown", f"{tags} not in the table, and so {fate}: {_listed(sample.unknown_tags)}"
    if sample.unused:
        yield "Unused", f"{counted(len(sample.unused), 'field')}: {_listed(sample.unused)}"
    if sample.faulty:
        yield "Faulty", counted(sample.faulty, "message")
    for detail, place in islice(sample.faults.items(), _MOST_EXAMPLES):
        yield "", f"{place}: {detail}"


def _field_fact(name: str, found: FieldSample, setup: Setup) -> str:
    """The newest values show a wrong scale or sign at a glance."""
    ids = setup.point_ids[name].ids
    newest = [
        f"{shown(ids[row])} = {'cancelled' if math.isinf(value) else format(value, 'g')}"
        for row, (_, value) in sorted(found.newest.items())
    ]
    extent = f"{counted(found.readings, 'reading')} of {len(newest):,}"
    if name != "shadow_price":  # Every pair of branches could have one.
        extent += f" of {len(ids):,}"
    return f"{name}: {extent}; last {some(newest, _MOST_EXAMPLES)}"


def _listed(names: Iterable[str]) -> str:
    return some([shown(name) for name in names], most=20)
