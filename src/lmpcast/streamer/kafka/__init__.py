"""Kafka clients with every default set on purpose, and a deadline on every wait."""
