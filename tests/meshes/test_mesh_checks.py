"""How cells fit together: bodies that touch, overlaps, slits and holes, at any scale."""

import itertools

import numpy as np
import pytest
from support import small_case

import chemorep
from chemorep import InputError
from chemorep.meshes import boundary
from chemorep.meshes.boxes import BoxTree
from chemorep.meshes.point_tree import point_tree
from chemorep.meshes.soundness import check_cells
from chemorep.meshes.subdivision import subdivide

every_dimension = pytest.mark.parametrize("d", [1, 2, 3])
plane_and_space = pytest.mark.parametrize("d", [2, 3])


def block(d, n=4, size=1.0, at=0.0):
    """A box of simplices; a number `at` moves it along x."""
    shape = np.broadcast_to(n, d) + 1
    numbers = np.arange(shape.prod()).reshape(shape)
    points = np.indices(shape).reshape(d, -1).T / (shape - 1) * size
    first, steps = numbers[(slice(-1),) * d].ravel(), np.array(numbers.strides) // numbers.itemsize
    cells = [first[:, None] + np.cumsum([0, *path]) for path in itertools.permutations(steps)]
    return points + (at if np.ndim(at) else at * np.eye(d)[0]), np.vstack(cells)


def together(*meshes):
    starts = np.cumsum([0] + [len(points) for points, _ in meshes])
    cells = [cells + start for (_, cells), start in zip(meshes, starts, strict=False)]
    return np.vstack([points for points, _ in meshes]), np.vstack(cells)


def welded(points, cells, where=lambda points: True):
    """With shared nodes where they coincide."""
    _, first, copy = np.unique(points.round(9), axis=0, return_index=True, return_inverse=True)
    return points, np.where(where(points), first[copy.ravel()], np.arange(len(points)))[cells]


def disguises(points, cells):
    """The mesh itself; then turned, renumbered, far from the origin and in other units."""
    yield points, cells
    random, d = np.random.default_rng(0), points.shape[1]
    for unit in (1e-9, 1e9):
        turn, order = np.linalg.qr(random.normal(size=(d, d)))[0], random.permutation(len(points))
        renumbered = random.permuted(random.permutation(np.argsort(order)[cells]), axis=1)
        yield (points[order] @ turn + 100) * unit, renumbered


def assert_sound(mesh, merge=False):
    for disguise in disguises(*mesh):
        assert check_cells(*disguise, merge).warnings == []


def assert_warns(mesh, words, merge=False):
    for disguise in disguises(*mesh):
        (warning,) = check_cells(*disguise, merge).warnings
        assert words in warning


def assert_overlaps(mesh):
    for disguise, merge in zip(disguises(*mesh), itertools.cycle((False, True))):
        with pytest.raises(InputError, match=r"cells overlap near \("):
            check_cells(*disguise, merge)


def bent(mesh, angle):
    """The unit box as a part of a ring."""
    points = mesh[0].copy()
    radius, turn = 1 + points[:, 1], angle * points[:, 0]
    points[:, 0], points[:, 1] = radius * np.cos(turn), radius * np.sin(turn)
    return points, mesh[1]


@every_dimension
def test_pieces_with_coincident_nodes(d):
    mesh = together(block(d), block(d, at=1))
    assert_warns(mesh, "2 bodies, which touch")
    assert_warns(mesh, "merge = true")
    assert_warns(mesh, f"BooleanFragments{{ {('Curve', 'Surface', 'Volume')[d - 1]}{{:}}")
    assert_sound(mesh, merge=True)
    assert len(np.unique(check_cells(*mesh, merge=True).cells)) == 9 * 5 ** (d - 1)


@every_dimension
@pytest.mark.parametrize(("gap", "joined"), [(0.9e-6, True), (-0.9e-6, True), (1.1e-6, False)])
def test_merging_reaches_a_millionth_of_the_shortest_edge(d, gap, joined):
    fine = block(d, size=[0.04, 1, 1][:d], at=1 + gap * 0.01)
    cells, warnings = check_cells(*together(block(d), fine), merge=True)
    assert len(np.unique(cells)) == (9 if joined else 10) * 5 ** (d - 1)
    assert bool(warnings) != joined


@plane_and_space
def test_a_file_of_separate_cells(d):
    points, cells = block(d, 3)
    loose = points[cells.ravel()], np.arange(cells.size).reshape(cells.shape)
    assert_warns(loose, f"{len(cells)} bodies")
    assert len(np.unique(check_cells(*loose, merge=True).cells)) == len(points)


@plane_and_space
@pytest.mark.parametrize("merge", [False, True])
@pytest.mark.parametrize(
    "other", [{"n": 5}, {"n": 8}, {"n": 1}, {"size": 1e-3, "at": [1, 0.4, 0.3]}], ids=str
)
def test_pieces_whose_nodes_do_not_match(d, other, merge):
    other = other | {"at": other.get("at", [1, 0, 0])[:d]}
    assert_warns(together(block(d), block(d, **other)), "do not match", merge)


@plane_and_space
def test_pieces_that_share_their_corners_only(d):
    mesh = welded(*together(block(d), block(d, at=1)), lambda x: (x % 1 == 0).all(axis=1))
    assert_warns(mesh, "merge = true")


@every_dimension
@pytest.mark.parametrize("gap", [1e-3, 0.1, 10])
def test_pieces_that_lie_apart(d, gap):
    assert_sound(together(block(d), block(d, 5, at=1 + gap)))


@every_dimension
@pytest.mark.parametrize("n", [4, 11])
def test_an_overlap_is_touching_up_to_a_tenth_of_the_larger_cell(d, n):
    def overlapping(part):
        return together(block(d), block(d, [n, n, 3][:d], at=1 - part / 4))

    for part in (0.01, 0.09):
        assert_warns(overlapping(part), "2 bodies, which touch")
    for part in (0.2, 1, 2.5):
        assert_overlaps(overlapping(part))


@plane_and_space
def test_a_curved_interface_between_coarse_and_fine_cells(d):
    fine = block(d, [45, 3, 1][:d], size=[1, 0.06, 0.1][:d], at=[0, 0.94, 0][:d])
    coarse = block(d, [6, 1, 1][:d], at=[0, 1, 0][:d])
    assert_warns(bent(together(fine, coarse), 2), "2 bodies, which touch")


@every_dimension
@pytest.mark.parametrize("size", [0.5, 1e-6])
def test_a_piece_inside_another(d, size):
    assert_overlaps(together(block(d), block(d, size=size, at=[0.3] * d)))


@every_dimension
@pytest.mark.parametrize("n", [4, 5])
def test_a_region_meshed_twice(d, n):
    assert_overlaps(together(block(d), block(d, n)))


@plane_and_space
def test_overlaps_that_hold_no_node_or_few(d):
    bar = block(d, 1, size=[3, 1, 1][:d], at=[-0.4, 0, 0][:d])
    across = block(d, 1, size=[0.5, 4, 0.8][:d], at=[0, -0.8, 0.1][:d])
    assert_overlaps(together(bar, across))
    assert_overlaps(together(block(d), block(d, at=[0.92] * d)))
    plates = (block(d, [n, 1, n][:d], size=[1, 1e-3, 1][:d]) for n in (4, 5))
    assert_overlaps(together(*plates))


@plane_and_space
def test_one_piece_that_runs_into_itself(d):
    strip = block(d, [40, 3, 2][:d])
    assert_sound(bent(strip, 6.2))
    assert_warns(bent(strip, 2 * np.pi + 0.004), "cells touch")
    assert_overlaps(bent(strip, 7))


@every_dimension
def test_a_node_moved_across_a_cell(d):
    points, cells = block(d)
    points[len(points) // 2] += [0.33, 0.02, 0.05][:d]
    assert_overlaps((points, cells))


@plane_and_space
@pytest.mark.parametrize("opening", [0, 1e-5, 1e-2])
def test_a_slit_is_meant(d, opening):
    points, cells = welded(*together(block(d), block(d, at=1)), lambda x: x[:, 1] >= 0.5)
    lip = (np.arange(len(points)) >= len(points) / 2) & (points[:, 0] == 1)
    points[lip, :2] += opening
    assert_sound((points, cells))


@plane_and_space
def test_holes_islands_and_corners_in_common(d):
    points, cells = block(d, 5)
    cube = (points[cells].mean(axis=1) * 5).astype(int)
    hollow = points, cells[(cube % 2 == 0).any(axis=1)]
    assert_sound(hollow)
    assert_sound(together(hollow, block(d, size=0.1, at=[0.25] * d)))
    assert_sound((points, cells[cube.sum(axis=1) % 2 == 0]))


@every_dimension
def test_strong_grading(d):
    points, cells = block(d, 8)
    graded = points * (1e-9 ** (1 - points.max(axis=1, keepdims=True)))
    mirrored = graded * [-1, 1, 1][:d]
    assert check_cells(*together((graded, cells), (-graded - 1e-10, cells))).warnings == []
    both = together((graded, cells), (mirrored, cells))
    assert len(np.unique(check_cells(*both, merge=True).cells)) == 17 * 9 ** (d - 1)
    with pytest.raises(InputError, match="overlap"):
        check_cells(*together((graded, cells), block(d, size=1e-9, at=[0.3] * d)))


@plane_and_space
def test_thin_plates_and_knife_edges(d):
    points, cells = block(d)
    assert_sound((points * [1, 1e-5, 1][:d], cells))
    assert_sound((np.vstack([np.eye(d), np.zeros(d)]) + 0.0, np.arange(d + 1)[None]))
    flat = np.vstack([np.eye(d), np.full(d, 1 / d + 1e-3)])
    assert_sound((flat, np.arange(d + 1)[None]))


@plane_and_space
def test_hanging_nodes(d):
    points, cells = block(d)
    inner = (np.abs(points[cells].mean(axis=1) - 0.375) < 0.125).all(axis=1)
    finer, children = subdivide(points, cells[inner])
    assert_warns((finer, np.vstack([cells[~inner], children])), "hanging nodes")


@plane_and_space
def test_a_hanging_node_pushed_into_its_neighbour(d):
    points, cells = block(d)
    inner = np.linalg.norm(points[cells].mean(axis=1) - 0.4, axis=1).argmin()
    a, b = cells[inner, :2]
    halves = [np.where(cells[inner] == end, len(points), cells[inner]) for end in (a, b)]
    middle = (points[a] + points[b]) / 2
    outward = middle - points[cells[inner, 2:]].mean(axis=0)
    cells = np.vstack([np.delete(cells, inner, axis=0), *halves])
    assert_warns((np.vstack([points, middle + 0.05 * outward]), cells), "cells touch")
    assert_overlaps((np.vstack([points, middle + 0.9 * outward]), cells))


def test_cubes_cut_along_different_diagonals():
    points, cells = block(3, 1, at=1)
    assert_warns(
        welded(*together(block(3, 1), (points * [1, -1, 1] + [0, 1, 0], cells))), "hanging"
    )


@plane_and_space
@pytest.mark.parametrize("seed", range(3))
def test_any_part_of_a_distorted_mesh_is_sound(d, seed):
    random, (points, cells) = np.random.default_rng(seed), block(d, 5)
    points = points + random.uniform(-0.03, 0.03, points.shape)
    assert_sound((points, cells[random.random(len(cells)) < 0.6]))


def test_more_nodes_than_a_key_can_count(monkeypatch):
    points, cells = block(3)
    expected = boundary.find_boundary(points, cells)[0].nodes
    monkeypatch.setattr(boundary, "_LARGEST_KEY", 1000)
    np.testing.assert_array_equal(boundary.find_boundary(points, cells)[0].nodes, expected)


@every_dimension
@pytest.mark.parametrize("count", [1, 2, 7, 300])
def test_the_tree_finds_the_pairs_that_trying_all_does(d, count):
    random = np.random.default_rng(count)
    low = random.random((d, count))
    high = low + 10 ** random.uniform(-3, 0, (d, count))
    meet = ((low[:, :, None] <= high[:, None]) & (high[:, :, None] >= low[:, None])).all(axis=0)
    found = [sorted(pair) for a, b in BoxTree(low, high).pairs() for pair in zip(a, b, strict=True)]
    assert sorted(found) == np.argwhere(np.triu(meet, 1)).tolist()


def test_many_zeros_after_a_kernel_has_turned_subnormals_off():
    chemorep.run(small_case(dimension=1))
    points = np.column_stack([np.append(np.zeros(99), 9.0), np.linspace(0, 1, 100)])
    assert point_tree(points).query(points)[1].tolist() == list(range(100))
