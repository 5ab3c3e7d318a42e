"""Looks for proofs and counterexamples. Replaying a certificate imports none of this."""
