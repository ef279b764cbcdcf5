"""Summaries of an output that take bounded memory, however long the run."""
