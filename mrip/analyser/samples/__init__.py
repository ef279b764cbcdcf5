"""The data of one system, and what they show. Start at `sample.py`."""
