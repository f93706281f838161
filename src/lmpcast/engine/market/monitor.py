"""Line screening: after a batch is dispatched, shows that no limit without a row was reached.

Each branch's flow is linear in the levels and the series. Their ranges over the batch bound it,
which clears most branches with no work per sample. Flows that the bounds leave in doubt, and all
flows where bus noise makes bounds useless, are computed for every sample. Nothing is guessed.
"""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.workspace import MW_TOLERANCE
from lmpcast.engine.grid.loads import LoadMap, Loads, Projection
from lmpcast.engine.grid.sweep import Limits, Sources, sweep_cost
from lmpcast.engine.market.model import AT_LIMIT, MarketModel
from lmpcast.engine.market.spread import Spread

LARGEST_TABLE = 20_000_000  # entries of the dense table of effects


class Monitor:
    def __init__(self, model: MarketModel, load_map: LoadMap, watched: Ints, batches: int) -> None:
        """Flows may be asked for on the limited and the `watched` branches."""
        self._model, self._map = model, load_map
        self._branches = np.union1d(model.limited, watched)
        self._sweep_cost = sweep_cost(model.network)
        terms = len(model.levels.costs) + load_map.shares.shape[1] + len(load_map.noisy)
        size = len(self._branches) * terms
        affordable = LARGEST_TABLE if batches > 1 and not len(load_map.noisy) else self._sweep_cost
        self._has_table = size <= affordable
        if self._has_table:
            self._level_effects = model.level_effects(self._branches)
            self._load_effects = Projection(
                load_map, partial(model.network.effects, self._branches)
            )
            self._idle_flow = model.idle_value[model.islands + self._branches]

    def check(
        self, loads: Loads, spread: Spread, imbalance: Floats, unchecked: Ints, wanted: Ints
    ) -> tuple[Ints, Floats]:
        """The `unchecked` branches that reach a limit, worst first, and the `wanted` flows."""
        if self._has_table and not len(loads.scale):
            unchecked = unchecked[
                self._excess(unchecked, self._bounds(loads, spread, unchecked)) >= 0
            ]
        if not len(unchecked) + len(wanted):
            return unchecked, np.zeros((0, loads.samples))
        terms = len(spread.varying) + len(loads.series) + len(loads.scale)
        if self._has_table and (len(unchecked) + len(wanted)) * terms <= self._sweep_cost:
            flows = self._multiply(loads, spread, np.concatenate([unchecked, wanted]))
            doubtful, flows = flows[: len(unchecked)], flows[len(unchecked) :]
        else:
            sources = self._sources(loads, spread, imbalance)
            reached, flows = self._model.sweep.run(sources, loads, self._limits(unchecked), wanted)
            unchecked = unchecked[reached]
            if not len(unchecked):
                return unchecked, flows
            _, doubtful = self._model.sweep.run(
                sources, loads, self._limits(unchecked[:0]), unchecked
            )
        excess = self._excess(unchecked, (doubtful.min(axis=1), doubtful.max(axis=1)))
        return unchecked[np.argsort(-excess, kind="stable")[: np.count_nonzero(excess >= 0)]], flows

    def _limits(self, branches: Ints) -> Limits:
        model, rows = self._model, self._model.islands + branches
        return Limits(branches, model.lower[rows] + AT_LIMIT, model.upper[rows] - AT_LIMIT)

    def _excess(self, branches: Ints, extremes: tuple[Floats, Floats]) -> Floats:
        """Not negative where flows between the (least, most) can reach a limit."""
        limits = self._limits(branches)
        return np.maximum(limits.lower - extremes[0], extremes[1] - limits.upper)

    def _bounds(self, loads: Loads, spread: Spread, branches: Ints) -> tuple[Floats, Floats]:
        """No sample's flow lies outside these (least, most)."""
        least, most, on_load = (
            loads.series.min(axis=1),
            loads.series.max(axis=1),
            self._load_effects,
        )
        centre = self._idle_flow - on_load.fixed - on_load.series @ (least + most) / 2
        centre += (spread.least + spread.most) / 2 @ self._level_effects
        radius = np.abs(on_load.series) @ (most - least) / 2
        half_width = (spread.most - spread.least)[spread.varying] / 2
        radius += half_width @ np.abs(self._level_effects[spread.varying])
        places = np.searchsorted(self._branches, branches)
        return centre[places] - radius[places], centre[places] + radius[places]

    def _multiply(self, loads: Loads, spread: Spread, branches: Ints) -> Floats:
        places = np.searchsorted(self._branches, branches)
        effects = self._level_effects[:, places]
        flows: Floats = effects[spread.varying].T @ spread.values
        flows -= self._load_effects.of(loads, places)
        flows += (self._idle_flow[places] + spread.constant @ effects)[:, None]
        return flows

    def _sources(self, loads: Loads, spread: Spread, imbalance: Floats) -> Sources:
        table = np.concatenate(
            [np.ones((1, loads.samples)), loads.series, imbalance, spread.values]
        )
        leading = len(table) - len(spread.varying)
        rows = np.concatenate([np.arange(leading), np.zeros(len(spread.least), np.int64)])
        scales = np.concatenate([np.ones(leading), spread.least])
        rows[leading + spread.varying] = leading + np.arange(len(spread.varying))
        scales[leading + spread.varying] = 1.0
        scales[leading - len(imbalance) : leading] = np.abs(imbalance).max(axis=1) > MW_TOLERANCE
        return Sources(self._injections, table, rows, scales)

    @cached_property
    def _injections(self) -> sp.csr_array:
        network, levels = self._model.network, self._model.levels
        fixed = sp.csr_array(-(self._map.fixed + levels.withdrawal)[:, None])
        reference = sp.diags_array(-network.weights) @ network.membership.T  # takes the imbalance
        return sp.hstack([fixed, -self._map.shares, reference, levels.injection], format="csr")
