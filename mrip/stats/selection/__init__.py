"""Choosing the best of several systems, and telling which meet a constraint."""
