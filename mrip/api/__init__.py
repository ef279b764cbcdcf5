"""The Python entry points, and what they share with the command line."""
