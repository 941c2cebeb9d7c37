"""Time: which steps to take, and of what order. It knows no scheme by name."""
