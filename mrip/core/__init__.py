"""A run without its I/O: what to estimate, the worker, the analyser and their messages."""
