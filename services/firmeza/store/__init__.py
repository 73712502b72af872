"""PostgreSQL, with or without TimescaleDB: the schema, and the SQL that reads and writes it."""
