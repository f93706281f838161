"""Read the networks of other modelling tools, each by the rules of that tool's own DC model."""
