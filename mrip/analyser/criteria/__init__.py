"""What is asked of the samples: a precision, differences, or a selection."""
