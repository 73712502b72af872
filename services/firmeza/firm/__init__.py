"""Firm power: its input files, its stored recognitions and their follow-up, and its plots."""
