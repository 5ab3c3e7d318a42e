"""Looks for proofs and counterexamples."""
