"""Mesh files: reading each format, and checking that the cells make a domain. No Firedrake."""
