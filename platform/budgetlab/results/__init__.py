"""Immutable results, and how they read in a terminal, a notebook and a report."""
