"""Kafka: telemetry in, results out. docs/kafka.md lists the topics."""
