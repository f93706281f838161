"""Bus ties: branches whose reactance is zero, or too small to invert without losing MW.

A tie's flow is an unknown of its own, and needs one more equation. The ties of a spanning forest
have `angle difference - x·flow = shift`. Each other tie closes a loop of ties, around which the
angles cancel: `Σ x·flow = -Σ shift`. Divided by the loop's largest x, that is well scaled however
small the reactances are. Ties with no reactance share flow as if theirs were equal.
"""

from collections import defaultdict

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import DisjointSet

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case

# Both are per unit on 100 MVA.
_TOO_SMALL = 1e-6  # inverting a smaller reactance would cost a flow over six of its digits
_ROUNDED_ZERO = 1e-12  # what is left of a zero that was computed, such as a star leg
_VANISHING = 1e-24  # stands for zero in a loop, and is nothing beside any true reactance


def reactances(case: Case) -> Floats:
    """Each branch's, with zero for one that is only round-off."""
    reactance = case.branches.reactance
    return np.where(np.abs(reactance) < _ROUNDED_ZERO * case.base_mva / 100, 0.0, reactance)


class Ties:
    def __init__(self, case: Case, closed: Bools) -> None:
        branches, reactance = case.branches, reactances(case)
        is_tie = closed & (np.abs(reactance) < _TOO_SMALL * case.base_mva / 100)
        self.branches: Ints = np.flatnonzero(is_tie)
        reactance = reactance[is_tie]
        ends = np.c_[branches.from_bus[is_tie], branches.to_bus[is_tie]].tolist()
        # With the smallest in the forest, the tie that closes a loop is that loop's largest.
        self._in_forest, self._signs = _loops(ends, np.argsort(np.abs(reactance), kind="stable"))
        in_loop = np.where(reactance == 0, _VANISHING, reactance)
        self._scale = np.where(self._in_forest, 1.0, 1 / in_loop)
        self._drops = sp.diags_array(self._in_forest * reactance) + (
            sp.diags_array(~self._in_forest * self._scale) @ self._signs @ sp.diags_array(in_loop)
        )
        is_shorted = (
            ~self._in_forest & (reactance == 0) & (self._signs @ branches.shift[is_tie] != 0)
        )
        for branch in self.branches[is_shorted]:
            raise InputError(
                f"{case.name}: branch {branch + 1} closes a loop with a phase shift and no "
                "reactance, so its flow is infinite; give it a reactance or take it out of service"
            )

    def equations(self, angles: sp.csr_array) -> sp.csr_array:
        """(branches, angles) incidence → (ties, angles and then the ties' flows)."""
        across = sp.diags_array(self._in_forest.astype(float)) @ angles[self.branches]
        equations = sp.hstack([across, -self._drops], format="csr")
        equations.eliminate_zeros()
        return equations

    def known(self, shift: Floats) -> Floats:
        """(branches, cases) phase shifts → (ties, cases) right-hand sides of the equations."""
        return np.asarray(self._scale[:, None] * (self._signs @ shift[self.branches]))


def _loops(ends: list[list[int]], order: Ints) -> tuple[Bools, sp.csr_array]:
    """Which ties make a spanning forest, when taken in this order. And (ties, ties) signs: a row
    has 1 for its own tie, and if that closes a loop, the direction of each other tie around it."""
    joined, in_forest = DisjointSet(bus for pair in ends for bus in pair), np.zeros(len(ends), bool)
    for tie in order.tolist():
        in_forest[tie] = joined.merge(*ends[tie])
    depth, upward = _rooted(ends, np.flatnonzero(in_forest))
    entries = [(tie, tie, 1.0) for tie in range(len(ends))]
    for tie in np.flatnonzero(~in_forest).tolist():
        (goal, bus), way = ends[tie], 1.0
        while bus != goal:  # climb from both ends until they meet
            if depth[bus] < depth[goal]:
                bus, goal, way = goal, bus, -way
            start, end = ends[upward[bus]]
            entries.append((tie, upward[bus], way if start == bus else -way))
            bus = end if start == bus else start
    rows, columns, signs = np.array(entries).reshape(-1, 3).T
    places = rows.astype(np.int64), columns.astype(np.int64)
    return in_forest, sp.csr_array((signs, places), (len(ends), len(ends)))


def _rooted(ends: list[list[int]], forest: Ints) -> tuple[dict[int, int], dict[int, int]]:
    """By bus: how many ties lie between it and its tree's root, and the first of them."""
    neighbours = defaultdict(list)
    for tie in forest.tolist():
        start, end = ends[tie]
        neighbours[start].append((end, tie))
        neighbours[end].append((start, tie))
    depth: dict[int, int] = {}
    upward: dict[int, int] = {}
    for root in neighbours:
        if root in depth:
            continue
        depth[root], reached = 0, [root]
        for bus in reached:
            for following, tie in neighbours[bus]:
                if following not in depth:
                    depth[following], upward[following] = depth[bus] + 1, tie
                    reached.append(following)
    return depth, upward
