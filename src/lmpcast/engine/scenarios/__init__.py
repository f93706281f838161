"""Net-load models and their samplers."""
