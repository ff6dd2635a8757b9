"""A module or a folder for each command. No step imports another."""
