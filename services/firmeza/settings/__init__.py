"""The site file: one TOML document with a table for each module here."""
