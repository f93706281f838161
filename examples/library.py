import numpy as np

from lmpcast import api

case = api.load_case("matpower:case5")
market = api.Market(case, case.branches.rating, api.ramp_limits(case, 5, 0.05))
load = api.Series("load", "load", api.Place.by_load(case, case.buses.in_service))
outlook = api.Outlook((0, 300), mean=np.array([[980.0], [1000.0]]), std=np.full((2, 1), 20.0))
result = api.forecast(market, api.IndependentModel(case, [load], outlook, seed=1))
print(result.intervals[-1].prices.lmp.quantiles[3].round(2))  # each bus's median price
