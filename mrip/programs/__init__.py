"""Models that are executables."""
