"""Finds the base point of the losses: flows that the dispatch linearised around them gives back.

Repeating the linearised dispatch would flip between two answers wherever losses share the load
among units with flat offers. So each step also carries the losses' curvature, as Newton's method
does. A move Δf from the base costs ½ Δfᵀ·W·Δf more, where W is 2r times the price at each branch.
All of that would take a row for each branch. Its part along the moves met so far takes a few, and
is exact once the steps stay among those moves. It vanishes at the base point.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.solver import Solver
from lmpcast.engine.grid.losses import loss_coefficients
from lmpcast.engine.market.block import AT_LIMIT
from lmpcast.engine.market.blocks.losses import BasePoint, LossCurvature, Pin
from lmpcast.engine.market.dispatcher import Dispatched, Dispatcher
from lmpcast.engine.market.market import Market
from lmpcast.engine.market.variables import Name

log = logging.getLogger(__name__)

MOST_STEPS = 50
MOST_UNITS = 40  # whose own moves are among those that have curvature
PIN = 1e-5  # $/MWh: far above the tie rule's nudges, and below what is published
NEAR_TIE = 0.01  # MW by which the binding rows must tell a trade of one MW between offers
NUDGED = 1e-6  # of a delivery factor: steps that stall below this are the tie rule's nudges
ROUND_OFF = 1e-10  # of the largest curvature
_NO_FLOWS = np.zeros(0, np.int64)


class Settled(NamedTuple):
    base_point: BasePoint
    line_limits: Ints  # that needed rows on the way
    is_reached: bool


def factors_moved(market: Market, done: Dispatched) -> float:
    """By how much some bus's delivery factor would change, around this one sample's flows."""
    move = all_flows(done) - (market.base_point.flow if market.base_point else 0.0)
    slope = 2 * loss_coefficients(market.case) * move
    return float(np.abs(done.view.model.network.summed_factors(slope[None])).max(initial=0.0))


def all_flows(done: Dispatched) -> Floats:
    """Of a batch of one sample."""
    model = done.view.model
    put_in = model.variables.injection @ done.variables.at() - done.batch.loads.at_buses()
    return (
        model.network.flows(put_in - model.withdrawal[:, None])[:, 0] + model.network.shifter_flow
    )


def settle(market: Market, first: Dispatched, tolerance: float) -> Settled:
    """From the market's dispatch of one sample, until no delivery factor moves by `tolerance`.

    It keeps a dictionary of its own, as it never meets a program twice.
    """
    coefficients, dictionary = loss_coefficients(market.case), Dictionary(1)
    done, flow, moved = first, all_flows(first), np.inf
    moves: list[Floats] = []
    units = dict.fromkeys(_marginal(first))
    for _ in range(MOST_STEPS):
        # Past this a branch would lose all of one more MW, and its system may have no solution.
        flow = flow / np.maximum(2 * coefficients * np.abs(flow), 1.0)
        base = BasePoint(flow, curvature=_curvature(done, coefficients, moves, list(units)))
        trial, before = market.around(base), done
        done = _dispatch(trial, before, dictionary)
        last, moved = moved, factors_moved(trial, done)
        if is_reached := moved <= tolerance or last / 2 < moved <= NUDGED:
            break
        moves.append(all_flows(done) - flow)
        flow = flow + moves[-1]
        for name in (*_moved(before, done), *_marginal(done)):
            units[name] = units.pop(name, None)  # the newest go last
    else:
        log.warning(
            "%s: the losses did not settle, so their delivery factors may be off by %.2g",
            market.case.name,
            moved,
        )
    found = replace(base, pins=_pins(done, coefficients), curvature=None)
    return Settled(found, done.view.line_limits, is_reached)


def _dispatch(market: Market, before: Dispatched, dictionary: Dictionary) -> Dispatched:
    """The sample of `before` again."""
    model, batch = (
        market.model,
        before.batch.in_order(before.view.model.variables, market.model.variables),
    )
    regions = dictionary.open(model.program)
    regions.add_rows(model.program, model.line_limit_ids(before.view.line_limits))
    dispatcher = Dispatcher(model, regions, batch.loads.map, _NO_FLOWS, reused=False)
    return dispatcher.dispatch(Solver(regions, "odl"), batch, dispatcher.root, _NO_FLOWS)


def _curvature(
    done: Dispatched, coefficients: Floats, moves: list[Floats], units: list[Name]
) -> Floats:
    """(terms, branches) rows V, so that Vᵀ·V acts as W does on the moves and on the units' moves.

    At a negative price losses are a gain, which has no curvature to hold a step back.
    """
    network, prices = done.view.model.network, done.lmp(slice(None))[:, 0]
    weight = coefficients * (prices @ network.ends).clip(0)
    along = np.column_stack([_unit_flows(done, units[-MOST_UNITS:]), *moves])
    along /= np.sqrt(weight @ along**2).clip(np.finfo(float).tiny ** 0.25)
    weighted = weight[:, None] * along
    sizes, mixes = np.linalg.eigh(along.T @ weighted)
    kept = sizes > ROUND_OFF * sizes.max(initial=0.0)
    return np.ascontiguousarray((weighted @ (mixes[:, kept] / np.sqrt(sizes[kept]))).T)


def _unit_flows(done: Dispatched, names: list[Name]) -> Floats:
    """(branches, variables) MW for one more MW of each."""
    variables = done.view.model.variables
    chosen = np.zeros((len(variables), len(names)))
    chosen[variables.places(names), np.arange(len(names))] = 1.0
    return done.view.model.network.flows(variables.injection @ chosen)


def _moved(before: Dispatched, done: Dispatched) -> list[Name]:
    """Variables with flat offers, the furthest last. Steep ones need no help to settle."""
    now = done.view.model.variables
    then = before.variables.at(before.view.model.variables.places(now.names))
    move = np.abs(done.variables.at() - then)[:, 0]
    ranked = np.argsort(move)[np.sort(move) > AT_LIMIT].tolist()
    return [now.names[place] for place in ranked if not now.curves[place][0].curvature]


def _marginal(done: Dispatched) -> list[Name]:
    """Variables inside a flat stretch of their offers, and inside their windows."""
    variables, batch, mw = done.view.model.variables, done.batch, done.variables.at()[:, 0]
    least, most = (one[:, 0] for one in batch.reach(variables, np.arange(len(mw))))
    room = np.min([mw - variables.minimum, variables.maximum - mw, mw - least, most - mw], axis=0)
    places, floor, ceiling = done.view.model.window(batch)
    np.minimum.at(room, places, np.minimum(mw[places] - floor[:, 0], ceiling[:, 0] - mw[places]))
    return [
        variables.names[place]
        for place in np.flatnonzero(room > AT_LIMIT).tolist()
        if all(
            not one.curvature and abs(mw[place] - one.start) > AT_LIMIT
            for one in variables.curves[place]
        )
    ]


def _pins(done: Dispatched, coefficients: Floats) -> dict[Name, Pin]:
    """None unless the binding rows leave the marginal variables open.

    The variable that moves the losses least has the smallest kink, and so follows the load.
    """
    model, names = done.view.model, _marginal(done)
    places, prices = model.variables.places(names), done.answers.prices[:, 0].copy()
    matrix, curved = done.view.table.matrix[:, places], model.slots[model[LossCurvature]]
    left = -prices[curved] @ matrix[curved]  # what the curvature still adds to each offer
    prices[curved] = 0.0
    # A quadratic offer leaves prices free to move, so that a near tie is as open as a true one.
    is_rigid = np.count_nonzero(done.view.model.program.columns.curvature) == len(prices[curved])
    binding, least = matrix[prices != 0], None if is_rigid else NEAR_TIE
    if not binding.size or np.linalg.matrix_rank(binding, least) == len(names):
        return {}
    own = coefficients @ _unit_flows(done, names) ** 2
    kinks = PIN * (1 + own / (own.max() or 1.0))
    pins = np.column_stack([done.variables.at(places), left - kinks, left + kinks]).tolist()
    return {name: Pin(*pin) for name, pin in zip(names, pins, strict=True)}
