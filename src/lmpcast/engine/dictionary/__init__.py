"""Critical regions: look-up, pivots, the HiGHS fallback and snapshots."""
