"""Reads saved output. `opening.py` finds the reader; docs/files.md lists the formats."""
