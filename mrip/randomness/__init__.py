"""Random streams, and the seeds from which they come."""
