"""What is known of a market, and the decisions that follow from it. Nothing here does I/O."""
