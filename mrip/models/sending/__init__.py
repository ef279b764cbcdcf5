"""Sends a model to a worker as the caller holds it: `serialise.py`, then `deserialise.py`."""
