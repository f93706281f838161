"""A case's DC power flow, to set beside that of another file or another tool."""

import numpy as np

from lmpcast.engine.grid.network import Network


def shift_factors(case):
    network = Network(case, case.branches.in_service)
    return network.shift_factors(np.arange(network.branch_count))


def flows_of(case, output):
    """With these MW from the units and DC lines at their minimum, which must balance."""
    buses, units, lines = case.buses, case.generators, case.dc_lines
    injection = np.where(buses.in_service, -buses.load - buses.shunt, 0.0)
    np.add.at(injection, units.bus, np.where(units.in_service, output, 0.0))
    sent = lines.minimum * lines.in_service
    np.add.at(injection, lines.from_bus, -sent)
    received = sent * (1 - lines.loss_share) - lines.fixed_loss * lines.in_service
    np.add.at(injection, lines.to_bus, received)
    network = Network(case, case.branches.in_service)
    np.testing.assert_allclose(network.membership @ injection, 0, atol=1e-5)
    return network.flows(injection[:, None])[:, 0] + network.shifter_flow
