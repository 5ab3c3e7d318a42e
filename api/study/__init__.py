"""Many runs at once, and their tables, plots and reports."""
