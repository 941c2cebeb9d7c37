"""Writes the meshes of the tests and the studies: python tests/meshes/make_meshes.py [NAME ...]

It needs gmsh, and FreeFem++ with its plugin msh3 for the name "freefem". plain.msh and plain.e
are kept as they are: a rectangle from Gmsh, and meshio's copy of it in Exodus (netCDF-4).
"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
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
BESIDE = {2: "Rectangle(2) = {1, 0, 0, 1, 1};\n", 3: "Box(2) = {1, 0, 0, 1, 1, 1};\n"}
FUSE = "BooleanFragments{ %s{:}; Delete; }{ }\n"
PLUGGED_SQUARE = SQUARE + (
    "Disk(2) = {0.5, 0.5, 0, 0.3}; BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2};};\n"
    "Rotate {{0, 0, 1}, {0.5, 0.5, 0}, 0.3} {Duplicata{Surface{2};}} Delete {Surface{2};}\n"
)
PLUGGED_CUBE = CUBE + (
    "Sphere(2) = {0.5, 0.5, 0.5, 0.35};\n"
    "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};\n"
    "Sphere(4) = {0.5, 0.5, 0.5, 0.35}; Rotate {{1, 0, 1}, {0.5, 0.5, 0.5}, 1} {Volume{4};}\n"
)
CRACK = "Plugin(Crack).Dimension = %d; Plugin(Crack).PhysicalGroup = 7; Plugin(Crack).Run;\n"
CRACKED_SQUARE = SQUARE + (
    "Point(20) = {0.2, 0.3, 0}; Point(21) = {0.8, 0.6, 0}; Line(20) = {20, 21};\n"
    "Curve{20} In Surface{1}; Physical Curve(7) = {20}; Physical Surface(1) = {1};\n"
    "Mesh.MeshSizeMax = 0.2; Mesh 2;\n" + CRACK % 1
)
CRACKED_CUBE = CUBE + (
    "Disk(20) = {0.5, 0.5, 0.5, 0.35}; Surface{20} In Volume{1};\n"
    "Physical Surface(7) = {20}; Physical Volume(1) = {1};\n"
    "Mesh.MeshSizeMax = 0.3; Mesh 3;\n" + CRACK % 2
)
FREEFEM = """load "msh3"
mesh Th = square(6, 5, [x, 0.8*y]);
savemesh(Th, "freefem.msh"); savemesh(Th, "freefem.mesh");
mesh3 cube3 = cube(3, 2, 2);
savemesh(cube3, "freefem-cube.mesh");
"""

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
    "square-ghosts-22": (SQUARE, 0.3, "-2 -part 3 -part_ghosts -format msh22"),
    "square-ghosts-22-binary": (SQUARE, 0.3, "-2 -part 3 -part_ghosts -bin -format msh22"),
    "square-ghosts-41": (SQUARE, 0.3, "-2 -part 3 -part_ghosts -bin"),
    "square-40": (SQUARE, 0.3, "-2 -format msh40"),
    "split": (SQUARE, 0.5, "-2 -part 2 -part_split"),
    "periodic": (SQUARE + "Periodic Curve{2} = {4} Translate{1, 0, 0};\n", 0.5, "-2"),
    "unfused-2d": (SQUARE + BESIDE[2], 0.3, "-2"),
    "fused-2d": (SQUARE + BESIDE[2] + FUSE % "Surface", 0.3, "-2"),
    "unfused-3d": (CUBE + BESIDE[3], 0.7, "-3 -bin"),
    "fused-3d": (CUBE + BESIDE[3] + FUSE % "Volume", 0.7, "-3 -bin"),
    "plugged-2d": (PLUGGED_SQUARE, 0.17, "-2 -bin"),
    "plugged-3d": (PLUGGED_CUBE, 0.2, "-3 -bin"),
    "cracked-2d": (CRACKED_SQUARE, 0.2, "-save -bin"),
    "cracked-3d": (CRACKED_CUBE, 0.3, "-save -bin"),
    "bad-overlap-2d": (SQUARE + "Disk(2) = {0.5, 0.5, 0, 0.25};\n", 0.3, "-2"),
    "bad-overlap-3d": (CUBE + "Sphere(2) = {1, 0.5, 0.5, 0.3};\n", 0.5, "-3 -bin"),
    "ball": (OCC + "Sphere(1) = {0, 0, 0, 1};\n", 0.4, "-3 -bin"),
    "bad-quadrilaterals": (SQUARE + "Recombine Surface{1};\n", 0.5, "-2"),
    "bad-curved": (DISC, 0.8, "-2 -order 2"),
    "bad-surface": (CUBE, 1, "-2"),
    "bad-outline": (SQUARE + 'Physical Curve("wall") = {1, 2, 3, 4};\n', 0.5, "-2"),
}


def run_gmsh(target, geometry, size, flags):
    with tempfile.NamedTemporaryFile("w", suffix=".geo") as source:
        source.write(geometry + f"Mesh.MeshSizeMin = {size}; Mesh.MeshSizeMax = {size};\n")
        source.flush()
        subprocess.run(["gmsh", source.name, *flags.split(), "-v", "1", "-o", target], check=True)


def run_freefem(folder):
    with tempfile.NamedTemporaryFile("w", suffix=".edp") as source:
        source.write(FREEFEM)
        source.flush()
        subprocess.run(["FreeFem++", "-nw", "-v", "0", source.name], cwd=folder, check=True)
    (folder / "freefem.mesh.gmsh").unlink()


if __name__ == "__main__":
    wanted = sys.argv[1:] or [*STUDIES, *TESTS, "freefem"]
    for folder, meshes in (
        (ROOT / "studies/meshes", STUDIES),
        (ROOT / "tests/meshes/files", TESTS),
    ):
        folder.mkdir(exist_ok=True)
        for name in meshes.keys() & wanted:
            run_gmsh(folder / f"{name}.msh", *meshes[name])
    (ROOT / "tests/meshes/files/split_2.msh").unlink(missing_ok=True)
    if "freefem" in wanted:
        run_freefem(ROOT / "tests/meshes/files")
