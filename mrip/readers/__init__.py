"""Readers of saved output, one file for each format. docs/files.md lists them and their limits."""
