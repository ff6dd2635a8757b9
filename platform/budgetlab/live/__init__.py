"""Decide each item as it arrives, on a server, with a log in place of a database."""
