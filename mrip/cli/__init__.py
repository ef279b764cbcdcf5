"""The `mrip` command: one file for each of its commands, and `main.py` to choose among them."""
