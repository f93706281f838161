"""How the measured grid's loads and flows differ from the case's."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.grid.loads import LoadMap
from lmpcast.engine.grid.offsets import FlowOffsets


@dataclass(frozen=True, eq=False)
class Adjustment:
    excess: Floats  # (buses,) the share by which each load is over the case's
    added: Floats  # (buses,) MW where the case has no load
    offsets: FlowOffsets | None

    def applied(self, usual: LoadMap, is_load: Bools) -> LoadMap:
        """`is_load` is by series. The others stay as they are."""
        of_loads = abs(usual.shares) @ sp.diags_array(is_load.astype(float))
        return replace(
            usual,
            fixed=usual.fixed + self.excess * np.abs(usual.fixed) + self.added,
            shares=sp.csr_array(usual.shares + sp.diags_array(self.excess) @ of_loads),
            offsets=self.offsets,
        )
