"""Offers and limits, compiled to one parametric program, and its dispatch."""
