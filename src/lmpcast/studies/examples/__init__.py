"""Markets built from public data."""
