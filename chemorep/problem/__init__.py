"""What is to be solved: cases, formulas and meshes. Only `meshes` and `initial` need Firedrake."""
