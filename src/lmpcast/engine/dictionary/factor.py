"""The working set's small KKT system, updated as rows and columns enter and leave.

With k binding rows W, m marginal columns M and f free quadratic columns F, a residual r on the
binding rows is closed by a change dy of their prices and dx of the marginal columns:

    H·dy + B·dx = r,    Bᵀ·dy = 0,    where B = A[W, M] and H = A[W, F]·Q⁻¹·A[W, F]ᵀ.

The factor is a k by k matrix T. Its first m rows are a left inverse L, so L·B = I. The others are
price *moves* Z that keep the marginal columns marginal, so Z·B = 0. Beside T stands its *reach*
G = T·A[W, F]·Q^(-1/2), in which a product under H is a plain dot product.

The first moves are *settled*: their rows of G are orthonormal. Once all are, Z·H·Zᵀ = I and

    dy = Zᵀ·Z·r,    dx = L·(r - H·dy).

A move with no reach cannot be settled. It is a *ray*: the dual rises linearly along it.

Every update is a few row operations on T and G, so it costs k² where a factorisation costs k³:

    a row binds           it adds a move, which changes that row's price
    a column leaves M     its row of L becomes a move
    a column enters M     one move is spent on holding its price, and becomes its row of L
    a row is released     likewise, and then that row of L is dropped
    F changes             G gains or loses a column, which unsettles one move
"""

import math

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.vectors import add_term, add_terms, clear, lane_dot, largest_size
from lmpcast.engine.dictionary.workspace import (
    BINDING,
    CURVED,
    MARGINAL,
    SETTLED,
    UPDATES,
    ActiveSet,
    Factor,
    Step,
    Terms,
)
from lmpcast.engine.jit import inlined, routine
from lmpcast.engine.simd import LANES, bits, load, lowest_bit, store

LEAST_PIVOT = 0.1 * ws.PIVOT_TOLERANCE  # so that a column that the line search lets in may stay
CANCELLED = 1e-4  # of a move's curvature: with less left, Gram-Schmidt is repeated on it


@routine
def factorise(columns: Columns, by_column: Floats, active: ActiveSet, factor: Factor) -> bool:
    """From the states alone. False if dependent marginal columns had to go LOW."""
    k, width = 0, factor.basis.shape[1]
    for i in range(len(active.row_state)):
        if ws.is_binding(active.row_state[i]):
            active.binding[k] = i
            k += 1
    for a in range(k):
        clear(factor.basis, a * width, k)
        factor.basis[a, a] = 1.0
    clear(factor.entering, 0, len(factor.entering))
    active.size[BINDING], active.size[MARGINAL] = k, 0
    factor.size[SETTLED] = 0
    _gather_reach(columns, by_column, active, factor)
    is_whole = True
    for first in range(0, len(active.state), LANES):
        found = bits((load(active.state, first) == ws.FREE) & (load(columns.softness, first) == 0))
        while found:
            j, found = first + lowest_bit(found), found & (found - 1)
            if not add_marginal(by_column, active, factor, j):
                active.state[j], is_whole = ws.LOW, False
    factor.size[UPDATES] = 0
    return is_whole


@inlined
def _gather_reach(columns: Columns, by_column: Floats, active: ActiveSet, factor: Factor) -> None:
    """G, while T is the identity."""
    f = 0
    for j in range(columns.quadratic):
        factor.is_curved[j] = active.state[j] == ws.FREE
        factor.curved[f] = j
        f += factor.is_curved[j]
    for c in range(f):
        factor.root_softness[c] = math.sqrt(columns.softness[factor.curved[c]])
    for a in range(active.size[BINDING] if f else 0):
        row, reach = active.binding[a], factor.reach[a]
        clear(reach, (f - 1) // LANES * LANES, LANES)
        for c in range(f):
            reach[c] = by_column[factor.curved[c], row] * factor.root_softness[c]
    factor.size[CURVED] = f


@inlined
def add_binding(rows: Rows, active: ActiveSet, factor: Factor, terms: Terms, row: int) -> None:
    """Its move raises its own price, and offsets that on the marginal columns through L."""
    basis, reach = factor.basis, factor.reach
    k, f, size = active.size[BINDING], factor.size[CURVED], 0
    for a in range(k if k % LANES == 0 else 0):
        clear(basis, a * basis.shape[1] + k, LANES)
    clear(basis, k * basis.shape[1], k + 1)
    clear(reach, k * reach.shape[1], f)
    for c in range(f):
        reach[k, c] = rows.matrix[row, factor.curved[c]] * factor.root_softness[c]
    for b in range(active.size[MARGINAL]):
        size = add_term(terms, size, b, -rows.matrix[row, active.marginal[b]])
    _add_rows_to(factor, k, terms, size, k)
    basis[k, k], active.binding[k], active.size[BINDING] = 1.0, row, k + 1
    factor.move_length[row] = lane_dot(basis, k, basis[k], k + 1)
    factor.size[UPDATES] += 1


@inlined
def drop_marginal(active: ActiveSet, factor: Factor, position: int) -> None:
    k, last = active.size[BINDING], active.size[MARGINAL] - 1
    _swap_rows(factor, position, last, k)
    _swap_rows(factor, last, last + factor.size[SETTLED], k)
    active.marginal[position], active.size[MARGINAL] = active.marginal[last], last
    factor.size[UPDATES] += 1


@inlined
def add_marginal(by_column: Floats, active: ActiveSet, factor: Factor, j: int) -> bool:
    """False if the column depends on the other marginal ones."""
    _measure_effect(by_column, active, factor, j)
    if not _spend_move(active, factor):
        return False
    active.marginal[active.size[MARGINAL]] = j
    active.size[MARGINAL] += 1
    return True


@inlined
def drop_binding(active: ActiveSet, factor: Factor, position: int) -> bool:
    """False if the marginal columns are dependent without that row."""
    basis, last, m = factor.basis, active.size[BINDING] - 1, active.size[MARGINAL]
    for a in range(last + 1):
        factor.effect[a] = basis[a, position]
    if not _spend_move(active, factor):
        return False
    _swap_rows(factor, m, m + factor.size[SETTLED], last + 1)
    _swap_rows(factor, m + factor.size[SETTLED], last, last + 1)
    for a in range(last):
        basis[a, position] = basis[a, last]
        basis[a, last] = 0.0
    active.binding[position], active.size[BINDING] = active.binding[last], last
    return True


@routine
def follow_quadratics(
    columns: Columns, by_column: Floats, active: ActiveSet, factor: Factor
) -> None:
    """Gives G the quadratic columns that are free now, and no others."""
    changes = 0
    for first in range(0, columns.quadratic, LANES):
        changed = _changed_quadratics(columns, active, factor, first)
        while changed:
            changes, changed = changes + 1, changed & (changed - 1)
    if 2 * changes > factor.size[SETTLED]:  # settling them all anew is then the cheaper way
        factor.size[SETTLED] = 0
    for first in range(0, columns.quadratic if changes else 0, LANES):
        changed = _changed_quadratics(columns, active, factor, first)
        while changed:
            j, changed = first + lowest_bit(changed), changed & (changed - 1)
            if factor.is_curved[j]:
                _drop_curved(active, factor, j)
            else:
                _add_curved(columns, by_column, active, factor, j)


@inlined
def _changed_quadratics(columns: Columns, active: ActiveSet, factor: Factor, first: int) -> int:
    is_free = (load(active.state, first) == ws.FREE) & (load(columns.softness, first) > 0.0)
    return bits(is_free ^ (load(factor.is_curved, first) != 0.0))


@inlined
def _add_curved(
    columns: Columns, by_column: Floats, active: ActiveSet, factor: Factor, j: int
) -> None:
    reach, k, f = factor.reach, active.size[BINDING], factor.size[CURVED]
    _measure_effect(by_column, active, factor, j)
    if factor.size[SETTLED]:
        _isolate_effect(active, factor)
    root = math.sqrt(columns.softness[j])
    for a in range(k):
        if f % LANES == 0:
            clear(reach, a * reach.shape[1] + f, LANES)
        reach[a, f] = factor.effect[a] * root
    factor.curved[f], factor.root_softness[f], factor.is_curved[j] = j, root, 1
    factor.size[CURVED] = f + 1


@inlined
def _drop_curved(active: ActiveSet, factor: Factor, j: int) -> None:
    reach, k, last, c = factor.reach, active.size[BINDING], factor.size[CURVED] - 1, 0
    while factor.curved[c] != j:
        c += 1
    if factor.size[SETTLED]:
        for a in range(k):
            factor.effect[a] = reach[a, c]
        _isolate_effect(active, factor)
    for a in range(k):
        reach[a, c] = reach[a, last]
        reach[a, last] = 0.0
    factor.curved[c], factor.root_softness[c] = factor.curved[last], factor.root_softness[last]
    factor.is_curved[j], factor.size[CURVED] = 0, last


@inlined
def _measure_effect(by_column: Floats, active: ActiveSet, factor: Factor, j: int) -> None:
    """How each of T's rows moves the column's price."""
    k = active.size[BINDING]
    for a in range(k):
        factor.entering[a] = by_column[np.uint64(j), np.uint64(active.binding[a])]
    for a in range(k):
        factor.effect[a] = lane_dot(factor.basis, a, factor.entering, k)


@routine
def _isolate_effect(active: ActiveSet, factor: Factor) -> None:
    """Reflects the settled moves (Householder) so that only the last has any effect, and unsettles
    that one."""
    effect, k, first = factor.effect, active.size[BINDING], active.size[MARGINAL]
    last, spare, squares = first + factor.size[SETTLED] - 1, len(factor.basis) - 1, 0.0
    for move in range(first, last):
        squares += effect[move] ** 2
    factor.size[SETTLED] -= 1
    if squares == 0.0:
        return
    size = math.copysign(math.sqrt(squares + effect[last] ** 2), effect[last])
    effect[last] += size
    clear(factor.basis, spare * factor.basis.shape[1], k)
    clear(factor.reach, spare * factor.reach.shape[1], factor.size[CURVED])
    for move in range(first, last + 1):
        _add_row_to(factor, spare, effect[move], move, k)
    scale = -1.0 / (size * effect[last])
    for move in range(first, last + 1):
        _add_row_to(factor, move, scale * effect[move], spare, k)
        effect[move] = 0.0
    effect[last] = -size


@routine
def _spend_move(active: ActiveSet, factor: Factor) -> bool:
    """A Gauss-Jordan step. It leaves row m with an effect of 1, and the others with none."""
    effect, k, m = factor.effect, active.size[BINDING], active.size[MARGINAL]
    if factor.size[SETTLED]:
        _isolate_effect(active, factor)
    unsettled, pivot, best = m + factor.size[SETTLED], -1, LEAST_PIVOT
    for move in range(unsettled, k):
        if effect[move] != 0.0:
            size = largest_size(factor.basis, move * factor.basis.shape[1], k)
            if abs(effect[move]) > best * size:
                pivot, best = move, abs(effect[move]) / size
    if pivot < 0:
        return False
    _scale_row(factor, pivot, 1.0 / effect[pivot], k)
    for a in range(k):
        if effect[a] != 0.0 and a != pivot:
            _add_row_to(factor, a, -effect[a], pivot, k)
    _swap_rows(factor, pivot, unsettled, k)
    _swap_rows(factor, unsettled, m, k)
    factor.size[UPDATES] += 1
    return True


@routine
def settle_moves(active: ActiveSet, factor: Factor, terms: Terms) -> bool:
    """Gram-Schmidt under H. False if it stops at a ray, which is then the first unsettled move."""
    reach, k, m, f = factor.reach, active.size[BINDING], active.size[MARGINAL], factor.size[CURVED]
    for move in range(m + factor.size[SETTLED], k):
        curvature = lane_dot(reach, move, reach[move], f)
        for _ in range(2 if move > m else 0):
            _remove_overlap(factor, terms, move, m, k)
            before, curvature = curvature, lane_dot(reach, move, reach[move], f)
            if curvature > CANCELLED * before:
                break
        if move - m >= f or not _has_reach(factor, move, k):
            return False
        _scale_row(factor, move, 1.0 / math.sqrt(curvature), k)
        factor.size[SETTLED] += 1
    return True


@inlined
def _has_reach(factor: Factor, move: int, k: int) -> bool:
    noise = ws.PIVOT_TOLERANCE * largest_size(factor.basis, move * factor.basis.shape[1], k)
    found, start = 0, move * factor.reach.shape[1]
    for c in range(0, factor.size[CURVED], LANES):
        found |= bits(abs(load(factor.reach, start + c)) > noise * load(factor.root_softness, c))
    return found != 0


@routine
def detach_marginals(active: ActiveSet, factor: Factor, terms: Terms) -> None:
    """Makes L·H·Zᵀ = 0, and so dx = L·r. All moves must be settled."""
    k, m = active.size[BINDING], active.size[MARGINAL]
    for b in range(m if k > m else 0):
        _remove_overlap(factor, terms, b, m, k)


@inlined
def _remove_overlap(factor: Factor, terms: Terms, row: int, m: int, k: int) -> None:
    """Makes a row of T orthogonal to the settled moves, under H."""
    size, own = 0, factor.reach[row]
    for move in range(m, m + factor.size[SETTLED]):
        size = add_term(terms, size, move, -lane_dot(factor.reach, move, own, factor.size[CURVED]))
    _add_rows_to(factor, row, terms, size, k)


@inlined
def solve_prices(factor: Factor, step: Step, terms: Terms, first: int, end: int, k: int) -> None:
    """dy = Zᵀ·Z·r over these moves: the Newton step if they are all there are, and settled."""
    size = 0
    for move in range(first, end):
        size = add_term(terms, size, move, lane_dot(factor.basis, move, step.residual, k))
    clear(step.dy, 0, k)
    add_terms(factor.basis, terms, size, step.dy, k)


@routine
def _add_rows_to(factor: Factor, target: int, terms: Terms, size: int, k: int) -> None:
    add_terms(factor.basis, terms, size, factor.basis[target], k)
    add_terms(factor.reach, terms, size, factor.reach[target], factor.size[CURVED])


@inlined
def _add_row_to(factor: Factor, target: int, scale: float, source: int, k: int) -> None:
    _add_scaled(factor.basis, target, scale, source, k)
    _add_scaled(factor.reach, target, scale, source, factor.size[CURVED])


@inlined
def _add_scaled(table: Floats, target: int, scale: float, source: int, count: int) -> None:
    to, start = target * table.shape[1], source * table.shape[1]
    for j in range(0, count, LANES):
        store(table, to + j, load(table, to + j) + scale * load(table, start + j))


@inlined
def _scale_row(factor: Factor, row: int, scale: float, k: int) -> None:
    for j in range(row * factor.basis.shape[1], row * factor.basis.shape[1] + k, LANES):
        store(factor.basis, j, scale * load(factor.basis, j))
    start = row * factor.reach.shape[1]
    for j in range(start, start + factor.size[CURVED], LANES):
        store(factor.reach, j, scale * load(factor.reach, j))


@inlined
def _swap_rows(factor: Factor, one: int, other: int, k: int) -> None:
    if one != other:
        _swap(factor.basis, one, other, k)
        _swap(factor.reach, one, other, factor.size[CURVED])


@inlined
def _swap(table: Floats, one: int, other: int, count: int) -> None:
    a, b = one * table.shape[1], other * table.shape[1]
    for j in range(0, count, LANES):
        kept = load(table, a + j)
        store(table, a + j, load(table, b + j))
        store(table, b + j, kept)
