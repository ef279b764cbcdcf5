"""Executables as models. Start at `program.py`."""
