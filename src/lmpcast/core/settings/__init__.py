"""The market file: what it may say, and what that means on its case."""
