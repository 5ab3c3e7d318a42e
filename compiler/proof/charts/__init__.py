"""The only way from a metric to a `Chart`: by exact construction, or by checking what a search proposes."""
