"""A fleet to try Firmeza on: real wind and solar records, with simulated plants, demand and restrictions."""
