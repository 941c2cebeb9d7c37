"""Time: which steps to take, and of what order. Each method maps one `Level` to the next."""
