"""Targets: each is a printer and a few templates."""
