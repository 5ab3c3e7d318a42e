"""The model spaces, charts and curvature, as data."""
