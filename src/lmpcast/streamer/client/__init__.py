"""Subscribe to a market's forecasts from Python."""
