"""From a run's inputs to its messages: the one path that the daemon and the commands share."""
