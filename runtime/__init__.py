"""NumPy code that generated modules contain. Its top-level names share one namespace there."""
