"""A served experiment, whose workers join over the network, and come and go."""
