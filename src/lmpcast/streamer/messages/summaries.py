"""An interval's summary as the body of a message, with ids in place of rows."""

from collections.abc import Mapping, Sequence

from lmpcast.engine.forecast.results import (
    Congestion,
    Curtailment,
    Event,
    Imbalance,
    IntervalSummary,
    Joint,
    Pattern,
    PriceOdds,
    Prices,
    ReserveSummary,
    Shape,
    Statistics,
    Watched,
)
from lmpcast.engine.market.conditions import Failure
from lmpcast.engine.market.limit import Limit
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.messages.numbers import level_key, number, numbers
from lmpcast.streamer.settings.ids import IdTable
from lmpcast.streamer.settings.setup import Setup


class SummaryWriter:
    """Serves all the intervals of a run. A field for what the market lacks is left out."""

    def __init__(self, setup: Setup) -> None:
        self._ids = setup.ids
        self._branches = setup.market.case.branches
        self._levels = [level_key(level) for level in setup.report.quantiles]
        self._thresholds = setup.report.price_thresholds
        self._hubs = IdTable.named("hub", setup.hub_names)
        self._failures = setup.market.failures

    def write(self, summary: IntervalSummary) -> Message:
        prices = summary.prices
        above = zip(self._thresholds, prices.above, strict=True)
        message = {
            "lmp": self._prices(prices),
            "flow": self._table(summary.flow, self._ids.branches),
            "dispatch": self._table(summary.dispatch, self._ids.generators),
            "congestion": [self._congestion(line) for line in summary.congestion],
            "patterns": [self._pattern(pattern) for pattern in summary.patterns],
            "shortage": _imbalance(summary.shortage) | {"stranded_mw": number(summary.stranded_mw)},
            "surplus": _imbalance(summary.surplus),
            "negative_price": _odds(prices.negative),
            "price_above": [{"threshold": level, **_odds(odds)} for level, odds in above],
            "watched": self._watched(summary.watched),
        }
        if self._hubs:
            shapes = _shapes(summary.watched.hubs, self._hubs)
            message["hubs"] = self._table(prices.hubs, self._hubs) | {"shapes": shapes}
        if self._ids.interfaces:
            message["interface_flow"] = self._table(summary.interface_flow, self._ids.interfaces)
        if summary.reserves is not None:
            message["reserves"] = self._reserves(summary.reserves)
        if summary.curtailment is not None:
            message["curtailment"] = self._curtailment(summary.curtailment)
        if self._failures:
            events = zip(self._failures, summary.events, strict=True)
            message["events"] = [self._event(failure, event) for failure, event in events]
        return message

    def _prices(self, prices: Prices) -> Message:
        islands = [str(row + 1) for row in prices.energy.items.tolist()]
        return self._table(prices.lmp, self._ids.buses) | {
            "island": [str(row + 1) if row >= 0 else None for row in prices.island.tolist()],
            "energy": {"ids": islands, **self._statistics(prices.energy)},
            "congestion": {
                "mean": numbers(prices.congestion_mean),
                "std": numbers(prices.congestion_std),
            },
        }

    def _table(self, statistics: Statistics, table: IdTable) -> Message:
        return {"ids": table.of(statistics.items.tolist()), **self._statistics(statistics)}

    def _statistics(self, statistics: Statistics, item: int | slice = slice(None)) -> Message:
        """Lists by item; plain numbers where `item` picks one."""
        columns = (statistics.mean, statistics.std, statistics.std_error, *statistics.quantiles)
        mean, std, std_error, *quantiles = (numbers(column)[item] for column in columns)
        return {
            "mean": mean,
            "std": std,
            "std_error": std_error,
            "quantiles": dict(zip(self._levels, quantiles, strict=True)),
            "rank_error": number(statistics.rank_error),
        }

    def _branch(self, branch: int) -> Message:
        buses = self._ids.buses.ids
        return {
            "branch": self._ids.branches.ids[branch],
            "from_bus": buses[self._branches.from_bus[branch]],
            "to_bus": buses[self._branches.to_bus[branch]],
        }

    def _limit(self, limit: Limit, direction: int) -> Message:
        if limit.interface >= 0:
            name: Message = {"interface": self._ids.interfaces.ids[limit.interface]}
        else:
            name = self._branch(limit.branch)
        if limit.outage >= 0:
            name["contingency"] = self._branch(limit.outage)
        return name | {"direction": int(direction)}

    def _reserves(self, reserves: ReserveSummary) -> Message:
        ids = self._ids
        return {
            "requirements": {
                "price": self._table(reserves.price, ids.requirements),
                "deficit": dict(
                    zip(ids.requirements.ids, map(_imbalance, reserves.deficit), strict=True)
                ),
            },
            "products": {
                name: {
                    "award": self._table(product.award, ids.generators),
                    "price": self._table(product.price, ids.generators),
                    "total": self._statistics(product.total, 0),
                }
                for name, product in zip(ids.products.ids, reserves.products, strict=True)
            },
        }

    def _curtailment(self, curtailment: Curtailment) -> Message:
        total = self._statistics(curtailment.total, 0)
        return self._table(curtailment.mw, self._ids.generators) | {
            "probability": numbers(curtailment.probability),
            "total": total | {"probability": number(curtailment.any_probability)},
        }

    def _event(self, failure: Failure, event: Event) -> Message:
        if failure.kind == "branch":
            message = self._branch(failure.item)
        else:
            message = {"generator": self._ids.generators.ids[failure.item]}
        message |= {"probability": number(event.probability), "samples": int(event.samples)}
        message["lmp"] = event.lmp and self._table(event.lmp, self._ids.buses)
        if self._hubs:
            message["hubs"] = event.hubs and self._table(event.hubs, self._hubs)
        return message

    def _congestion(self, line: Congestion) -> Message:
        return self._limit(line.limit, line.direction) | {
            "probability": number(line.probability),
            "overload_probability": number(line.overload_probability),
            "shadow_price": number(line.shadow_price),
        }

    def _pattern(self, pattern: Pattern) -> Message:
        lines = [self._limit(limit, direction) for limit, direction in pattern.lines]
        return {"lines": lines, "probability": number(pattern.probability)}

    def _watched(self, watched: Watched) -> Message:
        ids = self._ids
        return {
            "lmp": _shapes(watched.lmp, ids.buses),
            "flow": _shapes(watched.flow, ids.branches),
            "dispatch": _shapes(watched.dispatch, ids.generators),
            "bus_pairs": self._joints(watched.bus_pairs, ids.buses),
            "line_pairs": self._joints(watched.branch_pairs, ids.branches),
        }

    def _joints(self, joints: Sequence[Joint], table: IdTable) -> list[Message]:
        return [
            {
                "ids": table.of(joint.items),
                "samples": int(joint.samples),
                "correlation": number(joint.correlation),
                "atoms": numbers(joint.atoms),
                "atom_probability": numbers(joint.atom_probability),
                "first_edges": numbers(joint.first_edges),
                "second_edges": numbers(joint.second_edges),
                "bin_probability": numbers(joint.bin_probability),
                "spread": self._statistics(joint.spread, 0) | _shape(joint.spread_shape),
            }
            for joint in joints
        ]


def _imbalance(imbalance: Imbalance) -> Message:
    return {
        "probability": number(imbalance.probability),
        "expected_mw": number(imbalance.expected_mw),
    }


def _odds(odds: PriceOdds) -> Message:
    return {"probability": number(odds.anywhere), "by_bus": numbers(odds.by_bus)}


def _shapes(shapes: Mapping[int, Shape], table: IdTable) -> Message:
    return {table.ids[row]: _shape(shape) for row, shape in shapes.items()}


def _shape(shape: Shape) -> Message:
    return {
        "samples": int(shape.samples),
        "atoms": numbers(shape.atoms),
        "atom_probability": numbers(shape.atom_probability),
        "edges": numbers(shape.edges),
        "bin_probability": numbers(shape.bin_probability),
    }
