"""Branch flows of a dispatched batch: bounds on them, or their values in every sample."""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.batch_values import BatchValues
from lmpcast.engine.dictionary.workspace import MW_TOLERANCE
from lmpcast.engine.grid.loads import LoadMap, Loads, Projection
from lmpcast.engine.grid.sweep import FIXED, Flows, Sources, sweep_cost
from lmpcast.engine.market.model import MarketModel

LARGEST_TABLE = 20_000_000  # entries of the dense table of effects


class FlowCalculator:
    """A few flows come from a dense table of effects, and many from a sparse sweep."""

    def __init__(self, model: MarketModel, load_map: LoadMap, branches: Ints, reused: bool) -> None:
        """For these `branches`, in order. A large table pays only if it is `reused`."""
        self._model, self._map, self._branches = model, load_map, branches
        self._sweep_cost = sweep_cost(model.network)
        size = len(branches) * (
            len(model.variables) + load_map.shares.shape[1] + len(load_map.noisy)
        )
        affordable = LARGEST_TABLE if reused and not len(load_map.noisy) else self._sweep_cost
        self._has_table = size <= affordable
        # Bus noise has too many terms: bounds on their sum would clear few of the loaded branches.
        self.has_bounds = self._has_table and not len(load_map.noisy)
        if self._has_table:
            network = model.network
            self._on_variables = model.topology.effects(branches, model.variables.injection)
            self._on_load = Projection.by_function(load_map, partial(network.effects, branches))
            drawn = network.effects(branches, sp.csr_array(model.withdrawal[:, None]))[:, 0]
            self._idle = network.shifter_flow[branches] - drawn

    def bounds(self, loads: Loads, dispatch: BatchValues, branches: Ints) -> tuple[Floats, Floats]:
        """No sample's flow lies outside these (least, most)."""
        least, most = loads.series.min(axis=1), loads.series.max(axis=1)
        centre = self._idle - self._on_load.fixed - self._on_load.series @ (least + most) / 2
        radius = np.abs(self._on_load.series) @ (most - least) / 2
        least, most = dispatch.values.min(axis=1), dispatch.values.max(axis=1)
        middle = dispatch.shared.copy()
        middle[dispatch.varying] = (least + most) / 2
        centre += middle @ self._on_variables
        radius += (most - least) / 2 @ np.abs(self._on_variables[dispatch.varying])
        places = np.searchsorted(self._branches, branches)
        return centre[places] - radius[places], centre[places] + radius[places]

    def flows(
        self, loads: Loads, dispatch: BatchValues, imbalance: Floats, ranged: Ints, wanted: Ints
    ) -> Flows:
        """The ranges of the flows on the `ranged` branches, and each sample's on the `wanted`."""
        count = len(ranged)
        terms = len(dispatch.varying) + len(loads.series) + len(loads.scale)
        if not count + len(wanted):
            return Flows(np.zeros(0), np.zeros(0), np.zeros((0, loads.samples)))
        if not self._has_table or (count + len(wanted)) * terms > self._sweep_cost:
            sources = self._sources(loads, dispatch, imbalance)
            return self._model.topology.sweep.run(sources, loads, ranged, wanted)
        places = np.searchsorted(self._branches, np.concatenate([ranged, wanted]))
        flows = dispatch.weigh(self._on_variables[:, places].T)
        flows -= self._on_load.of(loads, places, less=self._idle[places])
        return Flows(flows[:count].min(axis=1), flows[:count].max(axis=1), flows[count:])

    def _sources(self, loads: Loads, dispatch: BatchValues, imbalance: Floats) -> Sources:
        table = np.concatenate([loads.series, imbalance, dispatch.values])
        leading = 1 + len(loads.series) + len(imbalance)  # the sources before the variables
        rows = np.full(leading + len(dispatch.shared), FIXED)
        scales = np.concatenate([np.ones(leading), dispatch.shared])
        in_table = np.concatenate([np.arange(1, leading), leading + dispatch.varying])
        rows[in_table] = np.arange(len(table))
        scales[leading + dispatch.varying] = 1.0
        scales[leading - len(imbalance) : leading] = np.abs(imbalance).max(axis=1) > MW_TOLERANCE
        return Sources(self._injections, table, rows, scales)

    @cached_property
    def _injections(self) -> sp.csr_array:
        model, network = self._model, self._model.network
        fixed = sp.csr_array(-(self._map.fixed + model.withdrawal)[:, None])
        reference = sp.diags_array(-network.weights) @ network.membership.T  # takes the imbalance
        parts = [fixed, -self._map.shares, reference, model.variables.injection]
        return sp.hstack(parts, format="csr")
