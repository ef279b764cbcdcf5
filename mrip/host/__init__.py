"""What mrip asks of the machine: processes, signals, standard error and files."""
