"""The working set's small KKT system.

With k binding rows W, m marginal columns M and free quadratic columns F, a residual r on the
binding rows is closed by a change dy of their prices and dx of the marginal columns:

    H·dy + B·dx = r,    Bᵀ·dy = 0,    where B = A[W, M] and H = A[W, F]·Q⁻¹·A[W, F]ᵀ.

`Work.basis` holds k vectors. The first m are a left inverse of B. The rest span the price moves
that keep the marginal columns marginal, and are orthonormal under H. A move with no curvature is
a ray: the system is singular, and the dual rises linearly along it.
"""

import math

from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.workspace import (
    BINDING,
    CURVATURE_TOLERANCE,
    FREE,
    LOW,
    MARGINAL,
    PIVOT_TOLERANCE,
    Work,
    add_scaled,
    dot,
    fill,
    row_dot,
)
from lmpcast.engine.jit import inlined, routine

REGULAR, DEPENDENT = -1, -2


@routine
def factorise(columns: Columns, rows: Rows, work: Work) -> int:
    """REGULAR; or a ray's index in the basis; or DEPENDENT, with one marginal column dropped."""
    k, m = work.size[BINDING], work.size[MARGINAL]
    if not _invert_marginal_block(rows, work, k, m):
        return DEPENDENT
    if k == m:
        return REGULAR
    free = _build_hessian(columns, rows, work, k)
    for move in range(m, k):
        if move - m >= free or not _normalise_move(work, move, k):
            return move
    return REGULAR


@inlined
def drop_marginal(work: Work, place: int, state: int) -> None:
    work.state[work.marginal[place]] = state
    work.size[MARGINAL] -= 1
    work.marginal[place] = work.marginal[work.size[MARGINAL]]


@inlined
def _invert_marginal_block(rows: Rows, work: Work, k: int, m: int) -> bool:
    """Gauss-Jordan elimination of B with row pivoting, recorded in the basis."""
    basis, block = work.basis, work.block
    if m > k:
        drop_marginal(work, m - 1, LOW)
        return False
    for a in range(k):
        row = rows.matrix[work.binding[a]]
        for b in range(m):
            block[a, b] = row[work.marginal[b]]
        for b in range(k):
            basis[a, b] = 1.0 if a == b else 0.0
    for b in range(m):
        pivot = b
        for a in range(b + 1, k):
            if abs(block[a, b]) > abs(block[pivot, b]):
                pivot = a
        if abs(block[pivot, b]) < 0.1 * PIVOT_TOLERANCE:
            drop_marginal(work, b, LOW)
            return False
        scale = 1.0 / block[pivot, b]
        for c in range(m):
            block[pivot, c], block[b, c] = block[b, c], block[pivot, c] * scale
        for c in range(k):
            basis[pivot, c], basis[b, c] = basis[b, c], basis[pivot, c] * scale
        for a in range(k):
            factor = block[a, b]
            if a != b and factor != 0.0:
                add_scaled(block[a], -factor, block[b], m)
                add_scaled(basis[a], -factor, basis[b], k)
    return True


@inlined
def _build_hessian(columns: Columns, rows: Rows, work: Work, k: int) -> int:
    """Fills H, unless no quadratic column is free, and returns how many are."""
    free = 0
    for j in range(columns.quadratic):
        free += work.state[j] == FREE
    if free == 0:
        return 0
    for a in range(k):
        row = rows.matrix[work.binding[a]]
        for j in range(columns.quadratic):
            weighted = row[j] * columns.softness[j]
            work.spare[j] = weighted if work.state[j] == FREE else 0.0
        for b in range(a + 1):
            entry = row_dot(rows, work.binding[b], work.spare, columns.quadratic)
            work.hessian[a, b] = work.hessian[b, a] = entry
    return free


@inlined
def _normalise_move(work: Work, move: int, k: int) -> bool:
    """One step of Gram-Schmidt under H. False if the move has no curvature."""
    vector, image = work.basis[move], work.small
    fill(image, 0.0, k)
    size = 0.0
    for a in range(k):
        if vector[a] != 0.0:
            add_scaled(image, vector[a], work.hessian[a], k)
            size += vector[a] * vector[a] * (work.hessian[a, a] + PIVOT_TOLERANCE)
    curvature = dot(vector, image, k)
    if not curvature > CURVATURE_TOLERANCE * size:
        return False
    for later in range(move + 1, k):
        overlap = dot(work.basis[later], image, k) / curvature
        add_scaled(work.basis[later], -overlap, vector, k)
    scale = 1.0 / math.sqrt(curvature)
    for a in range(k):
        vector[a] *= scale
    return True


@inlined
def solve_prices(work: Work) -> None:
    """Puts in `direction` the dy that closes `residual`. The system must be regular."""
    k = work.size[BINDING]
    fill(work.direction, 0.0, k)
    for move in range(work.size[MARGINAL], k):
        add_scaled(work.direction, dot(work.basis[move], work.residual, k), work.basis[move], k)


@inlined
def solve_marginals(work: Work) -> None:
    """After `solve_prices`: puts in `small` the dx that closes the rest, using up `residual`."""
    k, m = work.size[BINDING], work.size[MARGINAL]
    if 0 < m < k:
        for a in range(k):
            work.residual[a] -= dot(work.hessian[a], work.direction, k)
    for b in range(m):
        work.small[b] = dot(work.basis[b], work.residual, k)
