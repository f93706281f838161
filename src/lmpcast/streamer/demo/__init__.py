"""A whole system in one process: a broker, a simulated grid, the real daemon and a subscriber."""
