"""Solvers for one time step. They see a list of `Equation`s and know no scheme by name."""
