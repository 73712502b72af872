"""Month end: close a month, export its statement with the evidence, and verify that evidence with no database."""
