"""Reads saved output. `opening.py` finds the reader; docs/reference/files.md has the formats."""
