"""Transports move messages between workers and an experiment. They know nothing of either."""
