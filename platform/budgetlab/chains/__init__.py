"""Commands that chain several steps."""
