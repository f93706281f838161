"""Probability distributions of nodal prices, flows, dispatch and congestion.

The public Python API is `lmpcast.api`. Every other module may change between releases.
"""
