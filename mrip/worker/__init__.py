"""What a worker does with a task: run the model, and reduce its output to messages."""
