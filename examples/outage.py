"""Find the cheapest hour for a planned outage of line 38: python examples/outage.py"""

from lmpcast import api

market, moves = api.open_market("ieee118-volatile"), {}
for hour in ("04:00", "12:00", "18:00"):
    study = market.what_if(f"2026-06-01T{hour}Z", {"outages": [{"branch": 38}]}, samples=1000)
    by_bus = study.prices()["mean"].groupby("bus").mean()
    moves[hour], bus = by_bus.abs().mean(), by_bus.abs().idxmax()
    spike = study.any_time().loc["price over 100"]
    print(f"{hour}: prices move by {moves[hour]:.2f} $/MWh, and by {by_bus[bus]:+.2f} at bus {bus}")
    print(f"       the odds of a spike go from {spike['base']:.1%} to {spike['what_if']:.1%}")
print(f"The outage disturbs prices least at {min(moves, key=moves.get)}.")
