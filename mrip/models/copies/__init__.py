"""Copies of a model's data, which keep each run and system from the edits of the others."""
