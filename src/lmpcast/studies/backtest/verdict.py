"""What a backtest's scores come to, in plain words.

Runs that follow each other meet the same events, and buses move together. So the evidence is
counted in hours, and a lead over a rival counts only if it holds up from hour to hour.
"""

from itertools import groupby

import numpy as np
from scipy.special import stdtrit

from lmpcast.core.messages.codec import Message
from lmpcast.engine.arrays import Floats
from lmpcast.formats.wording import counted
from lmpcast.studies.backtest.judge import MEASURES

TRUSTED = (0.82, 0.96)  # what the 90 % band may hold
_FEWEST_HOURS, _WEEK = 3, 168
_RIVALS = (
    ("persistence", "crps", "persistence_crps"),
    ("the operator's forecast", "crps_beside_operator", "operator_crps"),
)


def verdict(scores: Message, by_hour: Floats) -> list[str]:
    """`by_hour` is (hours, leads, measures) sums."""
    overall = scores["overall"]
    rivals = (_against(*one, scores, by_hour) for one in _RIVALS if one[2] in overall)
    return [_bands(scores, len(by_hour)), *rivals, _evidence(scores, len(by_hour))]


def _bands(scores: Message, hours: int) -> str:
    def judged(lead: Message) -> str:
        held, (least, most) = lead["coverage"]["0.9"], TRUSTED
        return (
            "are too narrow"
            if held < least
            else "are too wide"
            if held > most
            else "can be trusted"
        )

    by_words: dict[str, list[Message]] = {}
    for lead in scores["leads"]:
        by_words.setdefault(judged(lead), []).append(lead)
    parts = [f"{words} {_at(leads, scores)}" for words, leads in by_words.items()]
    held = 100 * scores["overall"]["coverage"]["0.9"]
    if hours < _FEWEST_HOURS:
        return f"The 90 % band held {held:.0f} % of the prices, in too short a time to judge it."
    return f"The 90 % band held {held:.0f} % of the prices. The bands {'; they '.join(parts)}."


def _against(name: str, ours: str, theirs: str, scores: Message, by_hour: Floats) -> str:
    mine, rival = scores["overall"][ours], scores["overall"][theirs]
    if mine == rival or not rival:
        return f"CRPS is {mine:.3g} $/MWh, against {rival:.3g} for {name} with bands."
    gains = (by_hour[..., MEASURES.index(theirs)] - by_hour[..., MEASURES.index(ours)]).sum(axis=1)
    doubt = np.inf
    if (hours := len(gains)) > 1:
        doubt = stdtrit(hours - 1, 0.975) * gains.std(ddof=1) / np.sqrt(hours)
    sure = "more than chance explains" if abs(gains.mean()) > doubt else "which may be chance"
    size = f"{abs(100 * (1 - mine / rival)):.0f} % {'better' if mine < rival else 'worse'}"
    behind = [one for one in scores["leads"] if theirs in one and one[theirs] < one[ours]]
    where = (
        f"That rival is ahead {_at(behind, scores)}" if behind else "That rival is ahead at no lead"
    )
    return f"CRPS is {size} than that of {name} with bands, {sure}. {where}."


def _evidence(scores: Message, hours: int) -> str:
    found = f"The evidence is {counted(scores['runs'], 'run')} in {counted(hours, 'hour')}."
    if hours < _WEEK:
        found += " That is under a week, so other days may well differ."
    if scores["outcome"] == "dispatch":
        found += (
            " The outcomes are the model's own dispatch, so this tests the net-load forecast alone."
            " Give recorded prices to test the market model."
        )
    return found


def _at(leads: list[Message], scores: Message) -> str:
    if len(leads) == len(scores["leads"]):
        return "at every lead"
    spans = []
    for is_in, same in groupby(scores["leads"], lambda one: any(one is lead for lead in leads)):
        minutes = [one["minutes"] for one in same]
        if is_in:
            spans.append(f"{minutes[0]} to {minutes[-1]}" if len(minutes) > 1 else str(minutes[0]))
    return f"at {', '.join(spans)} minutes"
