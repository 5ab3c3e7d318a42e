"""Looks for an isometry from a metric to a model space."""
