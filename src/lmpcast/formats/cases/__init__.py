"""Grids: MATPOWER's files, RAW and other tools' networks."""
