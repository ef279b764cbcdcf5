"""Puts any experiment on a transport, with saving, progress and supervision."""
