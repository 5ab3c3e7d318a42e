"""From the symbolic problem to the intermediate form."""
