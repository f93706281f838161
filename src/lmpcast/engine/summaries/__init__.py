"""From dispatched batches to the distributions that a run returns, and their scores."""
