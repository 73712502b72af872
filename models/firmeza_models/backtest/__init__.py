"""Measure estimates against the truth, by hiding stretches of a record that had no limit."""
