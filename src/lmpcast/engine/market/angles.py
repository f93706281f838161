"""The program's rows in bus angles, where they are sparse, for HiGHS.

The loads are already in the rows' bounds. So the unknowns here are only what the variables x cause:
the MW t that they deliver to each island's reference, and the network's angles u. With J the
variables' injections and W the references' weights,

    t = delivery·J·x,    system·u = J·x - W·t,    flows = to_flow·u.
"""

import scipy.sparse as sp

from lmpcast.engine.arrays import Ints
from lmpcast.engine.dictionary.highs import SparseRows
from lmpcast.engine.market.block import flow_weights
from lmpcast.engine.market.model import MarketModel
from lmpcast.engine.market.variables import sparse


def rows_in_angles(model: MarketModel, ids: Ints) -> SparseRows:
    """Over the program's columns, then t, then u."""
    network, variables, rows = model.network, model.variables, model.rows(ids)
    islands, unknowns = network.island_count, network.system.shape[0]
    of_column = sp.eye_array(len(variables), format="csc")[:, model.program.columns.variable]
    put_in = variables.injection @ of_column
    at_unknown = (
        sp.eye_array(unknowns, len(network.solved))
        @ sp.eye_array(network.bus_count, format="csr")[network.solved]
    )
    drawn = sp.diags_array(network.weights) @ network.membership.T
    equations = [
        [network.delivery @ put_in, -sp.eye_array(islands), None],
        [at_unknown @ put_in, -at_unknown @ drawn, -network.system],
    ]
    weights = [
        (weight, slot, variables.place[name])
        for slot, row in enumerate(rows)
        for name, weight in row.variables.items()
    ]
    balances = [(1.0, slot, row.island) for slot, row in enumerate(rows) if row.island >= 0]
    parts = [
        sparse(weights, (len(rows), len(variables))) @ of_column,
        sparse(balances, (len(rows), islands)),
        flow_weights(rows, network.branch_count) @ network.to_flow,
    ]
    return SparseRows(sp.block_array(equations, format="csr"), sp.hstack(parts, format="csr"))
