"""A MATPOWER case's flows and losses by pandapower's AC power flow."""

import logging
import warnings

import numpy as np
import pandapower as pp
from pandapower.converter.pypower import from_ppc

from lmpcast.formats.cases.load import _packaged_case
from lmpcast.formats.cases.matpower.fields import read_fields
from tests.support.true_operator import DcGrid, NoSolutionError, Point

_PD, _QD, _BASE_KV = 2, 3, 9  # columns of the buses
_VG = 5  # of the generators
_REACTANCE, _TAP = 3, 8  # of the branches
_MISMATCH_MW = 0.01
_MOST_ROUNDS = 30
_RESULTS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


class AcGrid(DcGrid):
    """Each load keeps the case's power factor, and each unit holds its bus's voltage.

    `case` gives the reactances, and `reference` names the file that has the rest.
    """

    def __init__(self, case, reference):
        super().__init__(case)
        fields = read_fields(_packaged_case(reference).read_text(), reference)
        bus, gen, branch = (fields.get(name).copy() for name in ("bus", "gen", "branch"))
        self._reactive = bus[:, _QD].copy()
        # With one voltage level, pandapower keeps each transformer's from-bus as its first side.
        bus[:, _BASE_KV], bus[:, [_PD, _QD]] = 100.0, 0.0
        taps = np.where(branch[:, _TAP] == 0, 1.0, branch[:, _TAP])
        branch[:, _REACTANCE] = case.branches.reactance / taps
        logging.getLogger("pandapower").setLevel(logging.ERROR)
        with warnings.catch_warnings(action="ignore"):
            tables = {"bus": bus, "gen": gen[:0], "branch": branch}
            self._net = net = from_ppc({"baseMVA": case.base_mva, **tables})
        self._elements = net._from_ppc_lookups["branch"]
        pp.create_loads(net, case.buses.number, 0.0)
        self._sites, first = np.unique(case.generators.bus, return_index=True)
        pp.create_gens(net, case.buses.number[self._sites], 0.0, vm_pu=gen[first, _VG])
        net.gen.loc[self._by_site(case.generators.maximum).argmax(), "slack"] = True

    def settle(self, output, load, limits):
        """The units that have room pick up the losses that their base points leave out."""
        net, nominal = self._net, self.case.buses.load
        net.load["p_mw"] = load
        net.load["q_mvar"] = self._reactive * np.divide(
            load, nominal, out=np.ones(len(load)), where=nominal != 0
        )
        for kind, rows in self._elements.groupby("element_type").indices.items():
            net[kind]["in_service"] = limits.closed[rows]
        for _ in range(_MOST_ROUNDS):
            missing = self._power_flow(output)
            if abs(missing) < _MISMATCH_MW:
                return Point(output, load, self._flows())
            output = output + missing * _participation(output, limits, missing)
        raise NoSolutionError("the losses do not settle")

    def _power_flow(self, output):
        """Return the MW that the slack has to add."""
        net = self._net
        net.gen["p_mw"] = self._by_site(output)
        try:
            pp.runpp(net, numba=False, init="results" if net.converged else "dc", max_iteration=20)
        except pp.LoadflowNotConverged as error:
            raise NoSolutionError("the power flow does not converge") from error
        return net.res_gen["p_mw"].sum() - output.sum()

    def _flows(self):
        flow = np.zeros(len(self._elements))
        for kind, rows in self._elements.groupby("element_type").indices.items():
            flow[rows] = self._net[f"res_{kind}"][_RESULTS[kind]].fillna(0.0)
        return flow

    def _by_site(self, mw):
        return np.bincount(self.case.generators.bus, mw)[self._sites]


def _participation(output, limits, missing):
    """Units at a limit stay there, unless the others lack the room."""
    up, down = (limits.maximum - output).clip(0), (output - limits.minimum).clip(0)
    room = np.minimum(up, down)
    if room.sum() < abs(missing):
        room = up if missing > 0 else down
    if room.sum() < abs(missing):
        raise NoSolutionError("the units have no room for the losses")
    return room / room.sum()
