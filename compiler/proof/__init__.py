"""Everything that is trusted: the check of a chart, the rules, the kernel and certificates."""
