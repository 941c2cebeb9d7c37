"""Which PDE a code solves: its errors against a spectral solution, and the term that is wrong."""
