"""Schedule a battery on the sample paths: python examples/battery.py

It must commit to one schedule now. So it maximises the mean profit less a share of the mean loss
in the worst tenth of the paths (CVaR), which needs whole paths and not just quantiles.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from lmpcast import api

MW, MWH, EFFICIENCY, HOURS = 50.0, 20.0, 0.9, 5 / 60
TAIL, CAUTION = 0.1, 0.2

run = api.open_market("ieee118-volatile").forecast("2026-06-01T18:00Z", paths=500, buses=[5])
paths = run.paths(5)
count, samples = paths.shape

# The unknowns: the MW sold and bought in each interval, the value at risk, and each path's excess.
earned = HOURS * np.hstack([paths.T, -paths.T])
cost = np.r_[-earned.mean(axis=0), CAUTION, np.full(samples, CAUTION / TAIL / samples)]
so_far = np.tri(count) * HOURS
drawn = np.hstack([so_far, -EFFICIENCY * so_far])  # MWh, from half full
rows = sp.block_array(
    [[-earned, -np.ones((samples, 1)), -sp.eye_array(samples)], [np.r_[drawn, -drawn], None, None]]
)
limits = np.r_[np.zeros(samples), np.full(2 * count, MWH / 2)]
limits[samples + count - 1] = 0.0  # it ends no emptier than it began
bounds = [(0, MW)] * (2 * count) + [(None, None)] + [(0, None)] * samples
plan = linprog(cost, rows, limits, bounds=bounds).x[: 2 * count]

for start, sold, bought in zip(paths.index, plan[:count], plan[count:], strict=True):
    print(f"{start:%H:%M} {round(sold - bought, 1) + 0:6.1f} MW")
low, high = np.quantile(earned @ plan, [0.05, 0.95])
print(f"Profit: {(earned @ plan).mean():.0f} $ on average, and {low:.0f} to {high:.0f} $")
