"""The public functions, one per command, and their results."""
