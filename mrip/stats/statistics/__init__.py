"""What can be estimated of an output. Each statistic is a class; `target.py` lists them."""
