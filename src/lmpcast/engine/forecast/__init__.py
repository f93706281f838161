"""The Monte Carlo loop and its summaries."""
