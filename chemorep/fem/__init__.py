"""What the schemes and solvers need beyond plain Firedrake. It knows no scheme and no case."""
