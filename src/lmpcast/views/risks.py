"""A run's risks over the whole grid and horizon, in words, the costliest first.

A risk's weight is its probability times the price that it brings.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.odds import branch_name, line_name
from lmpcast.core.messages.parts import Run
from lmpcast.core.settings.setup import Setup
from lmpcast.formats.wording import counted

MOST_RISKS = 5
LEAST_ODDS, LEAST_WEIGHT = 0.01, 5.0  # a risk is listed if it has either; the weight is in $/MWh
USUAL_THRESHOLD = 100.0  # $/MWh, for a market that states none


class Risk(NamedTuple):
    """In the interval where it weighs most."""

    what: str
    where: str
    probability: float
    price: float  # $/MWh, by which it is ranked
    cost: str  # that price in words
    bus: str | None = None
    line: str | None = None
    any_time: float | None = None  # its probability over the whole horizon, where that is known
    interval: int = 0
    first: int = 0  # the earliest interval in which it is listed

    @property
    def weight(self) -> float:
        return self.probability * abs(self.price)


def risks(setup: Setup, run: Run) -> list[Risk]:
    worst: dict[tuple[str, str], Risk] = {}
    for index, interval in enumerate(run.intervals):
        ever = run.run.get("any_time", {})
        scarcity, prices = _scarcity(setup, interval, ever), _prices(interval, ever)
        for risk in (*scarcity, *prices, *_limits(setup, interval), *_failures(setup, interval)):
            if risk.probability >= LEAST_ODDS or risk.weight >= LEAST_WEIGHT:
                # A spike is one risk, whichever bus leads it.
                key = risk.what, "" if risk.bus and not risk.line else risk.where
                known = worst.setdefault(key, risk._replace(interval=index, first=index))
                if risk.weight > known.weight:
                    worst[key] = risk._replace(interval=index, first=known.first)
    return sorted(worst.values(), key=lambda risk: -risk.weight)


def top_risks(ranked: Sequence[Risk]) -> list[Risk]:
    """The first of each kind goes before a second of any, so that no kind crowds out the others."""
    kinds = [risk.what.split()[0] for risk in ranked]
    chosen = sorted(range(len(ranked)), key=lambda at: kinds.index(kinds[at]) < at)[:MOST_RISKS]
    return [ranked[at] for at in sorted(chosen)]


def calm_words(setup: Setup, run: Run) -> str:
    """What holds if there is no risk."""
    minutes = len(run.intervals) * setup.settings.interval_minutes
    spikes = [f"price over {at:,g} $/MWh" for at in setup.report.price_thresholds[:1]]
    deficits = ["reserve deficit"] * bool(len(setup.ids.requirements))
    events = ", ".join(["shortage", *deficits, "overload", *spikes])
    words = f"The next {minutes} minutes look calm. No {events} or negative price has odds of 1%."
    if limits := {line_name(limit) for one in run.intervals for limit in one["congestion"]}:
        words += f" {counted(len(limits), 'limit')} may bind, with no large cost likely."
    return words


def _spike_price(setup: Setup) -> float:
    return min((at for at in setup.report.price_thresholds if at > 0), default=USUAL_THRESHOLD)


def _scarcity(setup: Setup, interval: Message, ever: Message) -> Iterator[Risk]:
    def risk(what: str, where: str, odds: Message, price: float, any_time: float | None) -> Risk:
        mw = odds["expected_mw"] / (odds["probability"] or 1)
        cost = f"{price:,.0f} $/MWh, for about {mw:,.{int(mw < 10)}f} MW"
        return Risk(what, where, odds["probability"], price, cost, any_time=any_time)

    penalty, needs = setup.market.balance_penalty, setup.market.case.reserves.requirements
    is_split = len(interval["lmp"]["energy"]["ids"]) > 1
    for event, price in (("shortage", penalty), ("surplus", -penalty)):
        where = "in one or more islands" if is_split else "across the grid"
        yield risk(f"{event.title()} of supply", where, interval[event], price, ever.get(event))
    for need in needs:
        odds = interval["reserves"]["requirements"]["deficit"][need.name]
        any_time = ever.get("deficit") if len(needs) == 1 else None
        yield risk("Reserve deficit", f"in {need.name}", odds, need.penalty, any_time)


def _prices(interval: Message, ever: Message) -> Iterator[Risk]:
    lmp = interval["lmp"]

    def place(odds: Message) -> tuple[str, int]:
        by_bus = [one or 0.0 for one in odds["by_bus"]]
        row = by_bus.index(most := max(by_bus))
        others = sum(one >= most / 2 for one in by_bus) - 1
        more = f" and {counted(others, 'other bus', 'other buses')}" * bool(others)
        return f"at bus {lmp['ids'][row]}{more}", row

    spikes = [(at, odds) for at, odds in enumerate(interval["price_above"]) if odds["probability"]]
    if spikes:
        at, odds = max(spikes, key=lambda one: one[1]["probability"] * one[1]["threshold"])
        (where, row), price = place(odds), odds["threshold"]
        any_time = ever["price_above"][at]["probability"] if ever else None
        terms = f"over {price:,g} $/MWh", lmp["ids"][row], None, any_time
        yield Risk("Price spike", where, odds["probability"], price, *terms)
    if (odds := interval["negative_price"])["probability"]:
        where, row = place(odds)
        price = min(lmp["quantiles"][min(lmp["quantiles"], key=float)][row], 0.0)
        cost = f"down to about {price:,.0f} $/MWh" if price <= -1 else "below 0 $/MWh"
        any_time = ever["negative_price"]["probability"] if ever else None
        terms = cost, lmp["ids"][row], None, any_time
        yield Risk("Negative price", where, odds["probability"], price, *terms)


def _limits(setup: Setup, interval: Message) -> Iterator[Risk]:
    """A limit that binds cheaply is routine."""
    for limit in interval["congestion"]:
        price, is_overload = limit["shadow_price"], limit["overload_probability"] >= LEAST_ODDS
        if is_overload or price >= _spike_price(setup):
            name = line_name(limit).replace(">", "\N{RIGHTWARDS ARROW}", "branch" in limit)
            cost = f"{price:,.0f} $/MWh of shadow price"
            if is_overload:
                cost += f", and over its limit in {limit['overload_probability']:.0%} of the paths"
            bus = limit.get("to_bus" if limit["direction"] > 0 else "from_bus")
            where = f"on line {name}" if "branch" in limit else f"on {name}"
            yield Risk(
                "Congestion", where, limit["probability"], price, cost, bus, limit.get("branch")
            )


def _failures(setup: Setup, interval: Message) -> Iterator[Risk]:
    """Those that would bring some bus's mean price to a spike's."""
    for event in interval.get("events", ()):
        given = event["lmp"] or {"mean": [], "ids": []}
        means = zip(given["mean"], given["ids"], strict=True)
        price, bus = max(((mean or 0.0, bus) for mean, bus in means), default=(0.0, ""))
        if price >= _spike_price(setup):
            item = (
                f"line {branch_name(event)}" if "branch" in event else f"unit {event['generator']}"
            )
            cost = f"{price:,.0f} $/MWh on average, if it happens"
            yield Risk(
                f"Loss of {item}", f"felt at bus {bus}", event["probability"], price, cost, bus
            )
