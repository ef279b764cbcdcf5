"""From what a model observes or returns, to summaries. Start at `recorder.py`."""
