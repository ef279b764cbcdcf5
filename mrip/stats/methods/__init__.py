"""The published methods, one per file."""
