"""Firmeza: curtailed energy, FER and firm power for a grid operator."""
