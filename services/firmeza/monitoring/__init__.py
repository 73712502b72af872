"""Health, readiness, Prometheus metrics and structured logs. docs/operations.md says how to read them."""
