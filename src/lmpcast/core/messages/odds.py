"""An interval's or a run's odds of each unwanted event, by the event's name in words."""

from lmpcast.core.messages.codec import Message


def line_name(line: Message) -> str:
    """A branch with its buses in the order that the power flows, or another limit with its side."""
    for kind in {"interface", "constraint"} & line.keys():
        return f"{kind} {line[kind]} ({'upper' if line['direction'] > 0 else 'lower'})"
    source, sink = (line["from_bus"], line["to_bus"])[:: line["direction"]]
    after = f" if {branch_name(line['contingency'])} trips" if "contingency" in line else ""
    return f"{line['branch']} ({source}>{sink}){after}"


def branch_name(branch: Message) -> str:
    return f"{branch['branch']} ({branch['from_bus']}-{branch['to_bus']})"


def interval_odds(interval: Message) -> dict[str, float]:
    deficits = interval["reserves"]["requirements"]["deficit"] if "reserves" in interval else {}
    return (
        {event: interval[event]["probability"] for event in ("shortage", "surplus")}
        | {f"deficit of {name}": one["probability"] for name, one in deficits.items()}
        | _price_odds(interval)
        | {f"congestion of {line_name(one)}": one["probability"] for one in interval["congestion"]}
    )


def any_time_odds(run: Message) -> dict[str, float]:
    """Empty for a run of the first release."""
    if not (odds := run.get("any_time")):
        return {}
    events = ("shortage", "surplus", "deficit", "congestion")
    return {event: odds[event] for event in events if event in odds} | _price_odds(odds)


def _price_odds(odds: Message) -> dict[str, float]:
    above = {f"price over {one['threshold']:g}": one["probability"] for one in odds["price_above"]}
    return {"negative price": odds["negative_price"]["probability"]} | above
