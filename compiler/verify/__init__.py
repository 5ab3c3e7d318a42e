"""Proves and refutes claims. Nothing in `search` is trusted: what it finds counts once the rest accepts it."""
