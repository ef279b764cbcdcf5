"""What workers and experiments say to each other."""
