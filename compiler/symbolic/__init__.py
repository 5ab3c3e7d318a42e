"""Calculus and exact algebra on terms, and the limit on open-ended calls."""
