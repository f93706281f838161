"""Numbers that the market file and the command line share."""

MAX_HORIZON = 2016  # a week of five-minute intervals
MAX_THREADS = 256
DEFAULT_MEMORY_MB = 32.0
