"""What can be told from the cells of a mesh: angles, pieces, points and refinement."""
