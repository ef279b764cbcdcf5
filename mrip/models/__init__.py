"""Models: finding and loading them, telling them apart, programs, and the built-in ones."""
