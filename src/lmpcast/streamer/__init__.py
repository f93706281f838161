"""All that runs on Kafka: the daemon, the client and the demo."""
