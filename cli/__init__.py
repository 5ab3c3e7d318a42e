"""The `hadvi` command: arguments and presentation."""
