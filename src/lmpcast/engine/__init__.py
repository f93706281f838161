"""The mathematics: no Kafka, no asyncio, no metrics, no printing."""
