"""Checks of a plant's sensors. docs/quality.md describes them."""
