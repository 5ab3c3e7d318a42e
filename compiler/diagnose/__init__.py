"""Runs the problem at sample points, only to refuse it or to warn."""
