"""What is measured after each step: the columns of a history."""
