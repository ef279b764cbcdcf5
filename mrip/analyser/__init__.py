"""Decides, from what workers send, when one system's estimates are good enough. See `base.py`."""
