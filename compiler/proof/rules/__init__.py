"""Theorems that reduce a claim to inequalities. They run alike when a proof is sought and when it is replayed."""
