"""What is to be solved: cases and their formulas. Only `meshes` needs Firedrake."""
