"""Experiments: state machines that hand out tasks. `launch.py` puts one on a transport."""
