"""Everything that meets the outside: settings, files, messages, Kafka, metrics, the CLI."""
