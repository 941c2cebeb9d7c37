"""The solvers of one implicit step. All that they know of a scheme is its `System`."""
