"""What the rows and columns of a `Source` mean, whatever its format. Start at `roles.py`."""
