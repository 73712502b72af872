"""The one way in for readings: Kafka, HTTP, files and the demo all build a `Batch` and call `intake.ingest`."""
