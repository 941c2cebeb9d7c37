"""Writes every Gmsh file of the tests and the studies: python tests/make_meshes.py (needs gmsh)."""

import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
OCC = 'SetFactory("OpenCASCADE");\n'
SQUARE = OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n"
CUBE = OCC + "Box(1) = {0, 0, 0, 1, 1, 1};\n"
DISC = OCC + "Disk(1) = {0, 0, 0, 1};\n"
GROUPS = 'Physical Surface("domain") = {1}; Physical Curve("wall") = {1, 2};\n'
L_SHAPE = OCC + (
    "Rectangle(1) = {-1, -1, 0, 2, 2}; Rectangle(2) = {0, -1, 0, 1, 1};\n"
    "BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};\n"
    'Physical Surface("domain") = {3};\n'
)
ROTATED = OCC + (
    "Rectangle(1) = {-1, -1, 0, 2, 2}; Rotate {{0, 0, 1}, {0, 0, 0}, Pi/6} {Surface{1};}\n"
    'Transfinite Curve {:} = 9; Transfinite Surface {1}; Physical Surface("domain") = {1};\n'
)
GRADED = (
    "Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Line(1) = {1, 2};\n"
    "Transfinite Curve {1} = 9 Using Progression 1.2;\n"
)
STRAY = SQUARE + "Point(20) = {3, 3, 1}; Point(21) = {4, 3, 1}; Line(20) = {20, 21};\n"

# File name: geometry, size of a cell, flags.
STUDIES = {
    "square": (SQUARE, 0.14, "-2 -bin"),
    "cube": (CUBE, 0.25, "-3 -bin"),
    "interval": (GRADED, 1, "-1"),
    "lshape": (L_SHAPE, 0.25, "-2 -bin"),
    "rotated": (ROTATED, 1, "-2 -bin"),
    **{f"disc{level}": (DISC, 0.2 / 2**level, "-2 -bin") for level in range(4)},
}
TESTS = {
    "square-41": (SQUARE, 0.3, "-2"),
    "square-22": (SQUARE, 0.3, "-2 -format msh22"),
    "square-41-binary": (SQUARE, 0.3, "-2 -bin"),
    "square-22-binary": (SQUARE, 0.3, "-2 -bin -format msh22"),
    "square-groups": (SQUARE + GROUPS, 0.3, "-2"),
    "square-groups-all": (SQUARE + GROUPS, 0.3, "-2 -save_all"),
    "square-two-groups-22": (
        SQUARE + GROUPS + "Physical Surface(9) = {1};\n",
        0.3,
        "-2 -format msh22",
    ),
    "square-stray": (STRAY, 0.3, "-2"),
    "square-reversed": (SQUARE + "ReverseMesh Surface{1};\n", 0.3, "-2"),
    "bad-parametric": (SQUARE, 0.3, "-2 -save_parametric"),
    "square-partitioned": (SQUARE, 0.3, "-2 -part 2"),
    "ball": (OCC + "Sphere(1) = {0, 0, 0, 1};\n", 0.4, "-3 -bin"),
    "bad-quadrilaterals": (SQUARE + "Recombine Surface{1};\n", 0.5, "-2"),
    "bad-curved": (DISC, 0.8, "-2 -order 2"),
    "bad-surface": (CUBE, 1, "-2"),
    "bad-outline": (SQUARE + 'Physical Curve("wall") = {1, 2, 3, 4};\n', 0.5, "-2"),
}

if __name__ == "__main__":
    for folder, meshes in ((ROOT / "studies/meshes", STUDIES), (ROOT / "tests/meshes", TESTS)):
        folder.mkdir(exist_ok=True)
        for name, (geometry, size, flags) in meshes.items():
            with tempfile.NamedTemporaryFile("w", suffix=".geo") as source:
                source.write(geometry + f"Mesh.MeshSizeMin = {size}; Mesh.MeshSizeMax = {size};\n")
                source.flush()
                target = folder / f"{name}.msh"
                subprocess.run(
                    ["gmsh", source.name, *flags.split(), "-v", "1", "-o", target], check=True
                )
