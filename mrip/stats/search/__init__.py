"""Proposing points of a large space, and ranking them on few runs."""
