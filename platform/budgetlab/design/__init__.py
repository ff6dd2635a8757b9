"""Designs: a probability for every candidate."""
