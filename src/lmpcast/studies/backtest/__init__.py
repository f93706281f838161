"""Replay history through the daemon's state and forecast code, and score the forecasts."""
