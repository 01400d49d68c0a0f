"""Warnings and flags for data that would mislead. `rules.py` lists them all."""
