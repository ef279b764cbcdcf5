"""Looks for rare events that an answer has not seen, in runs with a draw moved far out."""
