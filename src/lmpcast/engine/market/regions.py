"""A dictionary's regions in a market's terms."""

from dataclasses import dataclass

import numpy as np

from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.program import Label, SavedRegions
from lmpcast.engine.dictionary.workspace import AT_LOWER, BELOW, FREE
from lmpcast.engine.market.market import Market


@dataclass(frozen=True)
class BindingLimit:
    label: Label  # of a row, such as a "branch", an "interface" or a "requirement"
    direction: int  # +1 at the upper limit (for a branch, flow from the from-bus), -1 at the lower
    shadow_price: float
    violated: bool  # over the limit, at the penalty price


@dataclass(frozen=True)
class RegionSummary:
    """With quadratic costs prices vary within a region: these are its first sample's."""

    uses: int
    share: float
    marginal: tuple[Label, ...]  # of variables, such as a "generator" or a "reserve"
    binding: tuple[BindingLimit, ...]
    energy_prices: tuple[float, ...]  # by island
    imbalance: tuple[int, ...]  # by island: -1 short, +1 in surplus, 0 balanced


@dataclass(frozen=True)
class RegionListing:
    """The regions of one network and set of offers."""

    fingerprint: str
    regions: int
    uses: int
    top: tuple[RegionSummary, ...]  # most used first


def market_is_known(dictionary: Dictionary, market: Market) -> bool:
    return dictionary.knows(market.model.program.fingerprint)


def describe_regions(dictionary: Dictionary, top: int) -> list[RegionListing]:
    """Newest first."""
    listings = []
    for contents in dictionary.contents():
        uses, ranked = contents.uses, np.argsort(-contents.uses, kind="stable")
        most_used = tuple(_describe(contents, region) for region in ranked[:top])
        listings.append(RegionListing(contents.fingerprint, len(uses), int(uses.sum()), most_used))
    return listings


def _describe(contents: SavedRegions, region: int) -> RegionSummary:
    priced = slice(*contents.priced_start[region : region + 2])
    rows = zip(
        contents.priced_slot[priced].tolist(),
        contents.priced_state[priced].tolist(),
        contents.priced_y[priced].tolist(),
        strict=True,
    )
    binding, energy_prices, imbalance = [], [], []
    for slot, state, y in sorted(rows, key=lambda row: contents.row_ids[row[0]]):
        label, side = contents.row_labels[slot], -1 if state in (AT_LOWER, BELOW) else 1
        price = round(y, 3)  # stored prices carry the tie-break's nudges
        if label.kind == "balance":
            energy_prices.append(price)
            imbalance.append(side if state >= BELOW else 0)
        else:
            binding.append(BindingLimit(label, side, abs(price), state >= BELOW))
    free = np.flatnonzero(contents.column_states[region] == FREE)
    return RegionSummary(
        uses=int(contents.uses[region]),
        share=float(contents.uses[region] / max(contents.uses.sum(), 1)),
        marginal=tuple(contents.column_labels[column] for column in free),
        binding=tuple(binding),
        energy_prices=tuple(energy_prices),
        imbalance=tuple(imbalance),
    )
