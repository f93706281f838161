"""Forecasts as tables for other programs."""
