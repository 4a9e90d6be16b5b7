"""Schemes and methods by name, whether built in, installed or loaded from a file. Nothing here imports NumPy."""
