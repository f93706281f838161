"""TimeSeries and progress for people. Results go to standard output, the rest to standard error."""
