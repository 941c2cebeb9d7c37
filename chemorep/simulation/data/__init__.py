"""What a run starts from or is forced by: initial data, noise and manufactured solutions."""
