"""`lmpcast init`: from a case alone to a market that runs."""
