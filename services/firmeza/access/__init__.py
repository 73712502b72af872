"""Accounts, sessions and tokens, and what each lets its holder see."""
