"""A backtest's scores as tables."""

from collections.abc import Iterator

from rich.console import RenderableType

from lmpcast.streamer.display.terminal import figure, percent, table
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.wording import counted

_OUTCOMES = {"dispatch": "the dispatch of the actual net load", "recorded": "the recorded prices"}


def backtest_report(scores: Message) -> Iterator[RenderableType]:
    runs = f"{counted(scores['runs'], 'run')} of {counted(scores['samples'], 'sample')}"
    yield f"{scores['market']}: {runs} from {scores['from']} to {scores['to']}"
    yield f"The {scores['model']} model, against {_OUTCOMES[scores['outcome']]}"
    leads, losses = scores["leads"], ("crps", "point_mae", "persistence_mae", "pinball")
    yield table(
        "Prices, $/MWh: lower is better, and a band should hold what it says",
        ["Minutes", "CRPS", "Point MAE", "Persistence MAE", "Pinball", "50% band", "90% band"],
        (
            [
                str(lead["minutes"]),
                *(figure(lead[key], 3) for key in losses),
                *map(percent, lead["coverage"].values()),
            ]
            for lead in leads
        ),
        labels=0,
    )
    briers = ("brier", "point_brier", "persistence_brier")
    if any(lead["brier"] is not None for lead in leads):
        yield table(
            "Congestion: Brier score over the branches with a limit",
            ["Minutes", "Forecast", "Point", "Persistence"],
            ([str(lead["minutes"]), *(figure(lead[key], 6) for key in briers)] for lead in leads),
            labels=0,
        )
