"""Whole distributions of watched items, from their samples."""

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.forecast.results import Joint, Shape, Statistics

DECIMALS = 6  # values that agree to these are one
ATOM_SHARE = 0.002  # the least probability at which a repeated value is listed on its own
BINS = 20  # even ones, and as many of equal probability, laid over each other
JOINT_BINS = 6


def shape_of(samples: Floats) -> Shape:
    values, counts = np.unique(samples.round(DECIMALS), return_counts=True)
    is_atom = _are_atoms(counts)
    rest = np.repeat(values[~is_atom], counts[~is_atom])
    edges = _edges(rest, BINS)
    within = np.diff(np.r_[np.searchsorted(rest, edges[:-1]), len(rest)])
    total = len(samples)
    return Shape(total, values[is_atom] + 0.0, counts[is_atom] / total, edges, within / total)


def joint_of(items: tuple[int, int], first: Floats, second: Floats, spread: Statistics) -> Joint:
    pair, total = np.array([first, second]).round(DECIMALS) + 0.0, len(first)
    is_atom, atoms, counts = _pair_atoms(pair)
    rest = pair[:, ~is_atom]
    edges = [_edges(np.sort(values), JOINT_BINS) for values in rest]
    sizes = [max(len(side) - 1, 0) for side in edges]
    row, column = (
        np.searchsorted(side[1:-1], values, "right")
        for side, values in zip(edges, rest, strict=True)
    )
    within = np.bincount(row * sizes[1] + column, minlength=sizes[0] * sizes[1]).reshape(sizes)
    varies = (np.ptp(pair, axis=1) > 2 * 10.0**-DECIMALS).all()
    return Joint(
        items=items,
        samples=total,
        correlation=float(np.corrcoef(first, second)[0, 1]) if varies else np.nan,
        atoms=atoms,
        atom_probability=counts / total,
        first_edges=edges[0],
        second_edges=edges[1],
        bin_probability=within / total,
        spread=spread,
        spread_shape=shape_of(first - second),
    )


def _are_atoms(counts: Ints) -> Bools:
    """Values that carry weight; or all values, where they are no more than a histogram's bins."""
    heavy = counts >= max(ATOM_SHARE * counts.sum(), 2)
    is_discrete = np.count_nonzero(~heavy) <= BINS and (heavy.any() or len(counts) == 1)
    return np.asarray(heavy | is_discrete)


def _pair_atoms(pair: Floats) -> tuple[Bools, Floats, Ints]:
    """Which samples are atoms, the (atoms, 2) values in order, and their counts."""
    steps = np.rint(pair * 10**DECIMALS).astype(np.int64)
    keys = steps[0] * np.int64(0x5851F42D4C957F2D) + steps[1]
    distinct, counts = np.unique(keys, return_counts=True)
    is_atom = np.isin(keys, distinct[_are_atoms(counts)])
    _, firsts, counts = np.unique(keys[is_atom], return_index=True, return_counts=True)
    atoms = pair[:, is_atom][:, firsts]
    order = np.lexsort(atoms[::-1])
    return is_atom, atoms.T[order], counts[order]


def _edges(ordered: Floats, bins: int) -> Floats:
    """Even bins show the gaps between modes; bins of equal probability resolve each mode."""
    if not len(ordered):
        return np.zeros(0)
    by_rank = ordered[np.linspace(0, len(ordered) - 1, bins + 1).astype(np.int64)]
    edges = np.union1d(by_rank, np.linspace(ordered[0], ordered[-1], bins + 1).round(DECIMALS))
    return np.repeat(edges, 2) if len(edges) == 1 else edges + 0.0
