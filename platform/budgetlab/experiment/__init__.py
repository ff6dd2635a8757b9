"""The Python API: each step reads the store, calls the numerics and writes back."""
