"""Real Apache Kafka and TimescaleDB on loopback, with no Docker, for tests and benchmarks."""
