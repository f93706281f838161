"""The long-running service: own markets, read their inputs, publish their forecasts."""
