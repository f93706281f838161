"""The market's rules. `Market.blocks` lists those that make up a dispatch."""
