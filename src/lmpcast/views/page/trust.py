"""Whether to believe a run: how its bands have held, its model's error and its doubts."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from lmpcast.core.messages.codec import Message
from lmpcast.core.state.grid_scores import CONGESTION, GridScore
from lmpcast.core.state.scores import Score
from lmpcast.formats.wording import counted
from lmpcast.views.terminal.runs import doubt_notes, error_notes, input_notes

_DRIFTED = 0.2  # of the recorded prices, as in the alert
_FEWEST_INTERVALS = 12  # to judge the bands by
_TOO_NARROW = 0.75  # the 90 % band's coverage; a few hours of prices stray far from 90 % by chance
_TOO_FAR = 1.25  # times the last scan's error, which a calm hour leaves hard to beat
_SMALL_MW = 0.1  # an error that is no cause for a warning, whatever the last scan's
_TITLES = {"flow": "Flows", "dispatch": "Outputs", CONGESTION: "Congestion"}
_SOURCES = {"shadow_prices": "the shadow prices", "flows": "the flows at their limits"}


def trust(
    head: Message,
    scores: Sequence[Sequence[Score]],
    grid_scores: Sequence[Sequence[GridScore]] = (),
) -> Iterator[Message]:
    """Each has a `title`, a `text` and a `state`: "good", "warning", or "" for neither."""
    yield {"title": "Bands", **_bands(scores)}
    yield from _grid(grid_scores)
    if errors := " ".join(error_notes(head)):
        has_drifted = head["model_error"]["relative_error"] > _DRIFTED
        yield {"title": "Model", "text": errors, "state": "warning" if has_drifted else "good"}
    else:
        text = "It has not been compared with recorded prices, so its own error is unknown."
        yield {"title": "Model", "text": text, "state": ""}
    doubts = " ".join(doubt_notes(head))
    text = doubts or "No reading is set aside."
    yield {"title": "Readings", "text": text, "state": "warning" if doubts else "good"}
    if notes := " ".join(input_notes(head)):
        yield {"title": "Inputs", "text": notes, "state": "warning" if head["stale"] else ""}


def _grid(by_interval: Sequence[Sequence[GridScore]]) -> Iterator[Message]:
    unscored = []
    for quantity, title in _TITLES.items():
        own = ([one for one in scores if one.quantity == quantity] for scores in by_interval)
        if scored := list(filter(None, own)):
            yield {"title": title, **_beside_last_scan(scored)}
        else:
            unscored.append(title.lower())
    if unscored:
        names = ", ".join(unscored[:-1]) + " or " * (len(unscored) > 1) + unscored[-1]
        text = f"No forecast of {names} has been scored against recorded values."
        yield {"title": "Unscored", "text": text, "state": ""}


def _beside_last_scan(by_interval: Sequence[Sequence[GridScore]]) -> Message:
    scores = [score for own in by_interval for score in own]
    ours, theirs = (
        fmean(one.error for one in scores),
        fmean(one.persistence_error for one in scores),
    )
    is_behind = ours > _TOO_FAR * theirs
    if source := scores[-1].source:
        text = f"the Brier score on {_SOURCES[source]} was {ours:.2g}, against {theirs:.2g}"
    else:
        text = f"the median was {ours:,.2f} MW from the recorded ones, against {theirs:,.2f}"
        is_behind &= ours > _SMALL_MW
    text = f"Over {counted(len(by_interval), 'interval')}, {text} for repeating the last scan."
    if held := [one.coverage for one in scores if one.coverage is not None]:
        text += f" The 90% band held {fmean(held):.0%}."
    if len(by_interval) < _FEWEST_INTERVALS:
        return {"text": text, "state": ""}
    return {"text": text, "state": "warning" if is_behind else "good" if ours <= theirs else ""}


def _bands(by_interval: Sequence[Sequence[Score]]) -> Message:
    if not (scores := [score for own in by_interval for score in own]):
        return {"text": "No forecast has been scored against its outcome yet.", "state": ""}
    half, most = (sum(one.coverage[band] for one in scores) / len(scores) for band in (0.5, 0.9))
    outcomes = "the recorded prices" if scores[-1].is_recorded else "the model's own prices"
    text = (
        f"Over the last {counted(len(by_interval), 'interval')}, the 90% band held {most:.0%} of "
        f"{outcomes}, and the 50% band {half:.0%}."
    )
    if len(by_interval) < _FEWEST_INTERVALS:
        return {"text": f"{text} That is too few to judge by.", "state": ""}
    if most < _TOO_NARROW:
        return {"text": f"{text} They have been too narrow.", "state": "warning"}
    return {"text": text, "state": "good"}
