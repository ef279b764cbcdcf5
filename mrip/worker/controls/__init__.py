"""Records a model's draws, for control variates. Start at `ledger.py`."""
