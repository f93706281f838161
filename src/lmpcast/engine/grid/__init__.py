"""Case data, islands and shift factors."""
