"""Probability distributions of nodal prices, flows, dispatch and congestion."""
