"""The working set's small KKT system.

With k binding rows W, m marginal columns M and free quadratic columns F, a residual r on the
binding rows is closed by a change dy of their prices and dx of the marginal columns:

    H·dy + B·dx = r,    Bᵀ·dy = 0,    where B = A[W, M] and H = A[W, F]·Q⁻¹·A[W, F]ᵀ.

Eliminating B gives a left inverse L, and k - m price moves Z that keep the marginal columns
marginal: L·B = I and Bᵀ·Z = 0. Gram-Schmidt makes Zᵀ·H·Z = I, and then

    dy = Z·Zᵀ·r,    dx = L·(r - H·dy).

A move with no curvature is a ray: the system is singular, and the dual rises linearly along it.
"""

import math

from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.vectors import add_scaled, dot, row_dot
from lmpcast.engine.dictionary.workspace import ActiveSet, Factor, Step
from lmpcast.engine.jit import inlined, routine

LEAST_PIVOT = 0.1 * ws.PIVOT_TOLERANCE  # so that a column that the line search lets in may stay
CURVATURE_TOLERANCE = 1e-13  # a smaller relative curvature is cancellation


@routine
def factorise(columns: Columns, rows: Rows, active: ActiveSet, factor: Factor) -> int:
    """REGULAR; or a ray's index in the basis; or DEPENDENT, with one marginal column dropped."""
    k, m = active.size[ws.BINDING], active.size[ws.MARGINAL]
    dependent = m - 1 if m > k else _eliminate_marginals(rows, active, factor)
    if dependent < m:
        ws.drop_marginal(active, dependent, False)
        return ws.DEPENDENT
    if k == m:
        return ws.REGULAR
    free = _build_hessian(columns, rows, active, factor)
    for move in range(m, k):
        if move - m >= free or not _normalise_move(factor, move, k):
            return move
    return ws.REGULAR


@inlined
def _eliminate_marginals(rows: Rows, active: ActiveSet, factor: Factor) -> int:
    """Gauss-Jordan with row pivoting, for L and Z. Returns the first dependent column, or m."""
    k, m = active.size[ws.BINDING], active.size[ws.MARGINAL]
    basis, block = factor.basis, factor.block
    for a in range(k):
        row = rows.matrix[active.binding[a]]
        for b in range(m):
            block[a, b] = row[active.marginal[b]]
        for b in range(k):
            basis[a, b] = 1.0 if a == b else 0.0
    for b in range(m):
        pivot = b
        for a in range(b + 1, k):
            if abs(block[a, b]) > abs(block[pivot, b]):
                pivot = a
        if abs(block[pivot, b]) < LEAST_PIVOT:
            return b
        scale = 1.0 / block[pivot, b]
        for c in range(m):
            block[pivot, c], block[b, c] = block[b, c], block[pivot, c] * scale
        for c in range(k):
            basis[pivot, c], basis[b, c] = basis[b, c], basis[pivot, c] * scale
        for a in range(k):
            multiple = block[a, b]
            if a != b and multiple != 0.0:
                add_scaled(block[a], -multiple, block[b], m)
                add_scaled(basis[a], -multiple, basis[b], k)
    return int(m)


@inlined
def _build_hessian(columns: Columns, rows: Rows, active: ActiveSet, factor: Factor) -> int:
    """Fills H, in MW per $/MWh, unless no quadratic column is free. Returns how many are."""
    free = 0
    for j in range(columns.quadratic):
        free += active.state[j] == ws.FREE
    for a in range(active.size[ws.BINDING] if free else 0):
        row = rows.matrix[active.binding[a]]
        for j in range(columns.quadratic):
            scaled = row[j] * columns.softness[j]
            factor.scaled_row[j] = scaled if active.state[j] == ws.FREE else 0.0
        for b in range(a + 1):
            entry = row_dot(rows, active.binding[b], factor.scaled_row, columns.quadratic)
            factor.hessian[a, b] = factor.hessian[b, a] = entry
    return free


@inlined
def _normalise_move(factor: Factor, move: int, k: int) -> bool:
    """One step of Gram-Schmidt under H. False if the move has no curvature."""
    vector, image, size = factor.basis[move], factor.image, 0.0
    image[:k] = 0.0
    for a in range(k):
        if vector[a] != 0.0:
            add_scaled(image, vector[a], factor.hessian[a], k)
            size += vector[a] * vector[a] * (factor.hessian[a, a] + ws.PIVOT_TOLERANCE)
    curvature = dot(vector, image, k)
    if not curvature > CURVATURE_TOLERANCE * size:
        return False
    for later in range(move + 1, k):
        overlap = dot(factor.basis[later], image, k) / curvature
        add_scaled(factor.basis[later], -overlap, vector, k)
    scale = 1.0 / math.sqrt(curvature)
    for a in range(k):
        vector[a] *= scale
    return True


@inlined
def solve_prices(factor: Factor, step: Step, k: int, m: int) -> None:
    """dy = Z·Zᵀ·r. The system must be regular."""
    step.dy[:k] = 0.0
    for move in range(m, k):
        add_scaled(step.dy, dot(factor.basis[move], step.residual, k), factor.basis[move], k)


@inlined
def solve_marginals(factor: Factor, step: Step, k: int, m: int) -> None:
    """dx = L·(r - H·dy), after `solve_prices`. It uses up the residual."""
    if 0 < m < k:
        for a in range(k):
            step.residual[a] -= dot(factor.hessian[a], step.dy, k)
    for b in range(m):
        step.marginal_dx[b] = dot(factor.basis[b], step.residual, k)
