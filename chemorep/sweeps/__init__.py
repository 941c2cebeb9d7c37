"""Many runs: the workers, their store, and the results as tables."""
