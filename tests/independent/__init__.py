"""A second implementation of the schemes, in NumPy and SciPy, which computes tests/reference."""
