"""A matrix product in double precision whose large factor may be in single, which BLAS lacks."""

from lmpcast.engine.arrays import Floats, Singles
from lmpcast.engine.jit import kernel
from lmpcast.engine.simd import LANES, add_scaled, load, store

BLOCK = 32  # rows of the table at a time, so that they stay in cache


@kernel
def add_product(total: Floats, weights: Floats, table: Floats | Singles) -> None:
    """total += weights @ table."""
    sums, (terms, samples) = len(total), table.shape
    for start in range(0, terms, BLOCK):
        block = range(start, min(start + BLOCK, terms))
        for first in range(0, samples - LANES + 1, LANES):
            for one in range(0, sums, 2):
                other = min(one + 1, sums - 1)  # two at a time share each load
                ones, others = weights[one, start:], weights[other, start:]
                a, b = load(total, one * samples + first), load(total, other * samples + first)
                for term in range(len(block)):
                    values = load(table, (start + term) * samples + first)
                    a, b = add_scaled(a, ones[term], values), add_scaled(b, others[term], values)
                store(total, one * samples + first, a)
                store(total, other * samples + first, b)
        for one in range(sums):
            ones = weights[one, start:]
            for sample in range(samples - samples % LANES, samples):
                rest = 0.0
                for term in range(len(block)):
                    rest += ones[term] * table[start + term, sample]
                total[one, sample] += rest
