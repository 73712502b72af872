"""Firmeza's arithmetic: arrays in, arrays out, with no I/O, clock or database."""
