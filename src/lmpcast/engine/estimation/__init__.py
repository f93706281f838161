"""The grid as it is measured: its loads and flows, and what no status or schedule says of it."""
