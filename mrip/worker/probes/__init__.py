"""Runs with draws that are moved: probes for rare events, and runs that force them."""
