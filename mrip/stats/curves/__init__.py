"""Curves over time, with bands that hold them whole."""
