"""One file for each format, and what the formats of text share. Each gives a `Source`."""
