"""From forms to vectors and matrices, faster than `assemble`."""
