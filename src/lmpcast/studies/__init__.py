"""Work on history and on new markets: backtests, the example and `init`."""
