import meshio
import numpy as np
import pytest
from support import small_case

from chemorep.fem.geometry.mesh_check import check_mesh
from chemorep.problem.meshes import build_mesh
from chemorep.schemes.guarantees import NO_REENTRANT_CORNER


@pytest.mark.parametrize(("degrees", "count"), [(200, 0), (214, 0), (216, 1)])
def test_the_report_and_the_hypothesis_say_which_corners_count(tmp_path, degrees, count):
    angles = np.radians(np.linspace(0, degrees, 5))
    points = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    fan = [("triangle", [[0, n, n + 1] for n in range(1, 5)])]
    meshio.Mesh(points, fan).write(tmp_path / "sector.mesh")
    report = check_mesh(build_mesh(small_case(mesh={"file": tmp_path / "sector.mesh"})))
    assert f"{count} re-entrant corners over 215°" in str(report)
    assert NO_REENTRANT_CORNER.is_met(report) == (count == 0)
    assert "below 215° is taken for a part of a curve" in NO_REENTRANT_CORNER.text
