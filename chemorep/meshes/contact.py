"""Where the boundary of a mesh meets itself: coincident nodes, facets in contact, hanging nodes."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from chemorep.meshes.boundary import Boundary, Cells, components, cross, dot, length, unit
from chemorep.meshes.boxes import BoxTree, Indices
from chemorep.meshes.point_tree import point_tree
from chemorep.model import Array

COINCIDENT = 1e-6  # of the shortest edge at either node
TOUCHING = 1e-3  # of the thinner cell's width: above the round-off of files in single precision
THIN = 0.1  # of the larger cell's mean edge


@dataclass(frozen=True)
class Contacts:
    touching: Indices  # two rows of facets that meet without a common node
    acute: Indices  # facets that meet a neighbour at an acute angle, and so may lie within it
    hanging: Indices  # facets with another one lying against them at each of their nodes
    thin: Array  # for each facet, the depth up to which an overlap there is mere touching


def coincident_nodes(points: Array, cells: Cells, boundary: Boundary) -> Indices:
    """For each node, the first of those that coincide with it."""
    outer = np.zeros(len(points), dtype=bool)
    outer[boundary.nodes] = True
    shortest = np.full(len(points), np.inf)
    beside = cells[np.any([outer[corner] for corner in cells.T], axis=0)]
    for a, b in itertools.combinations(beside.T.copy(), 2):
        edge = length((points.take(a, axis=0) - points.take(b, axis=0)).T)
        np.minimum.at(shortest, a, edge)
        np.minimum.at(shortest, b, edge)
    nodes = np.flatnonzero(outer)
    # Exact copies go first: in a file of separate cells there are dozens at each place.
    places, place = np.unique(points[nodes], axis=0, return_inverse=True)
    place, radius = place.ravel(), np.full(len(places), np.inf)
    np.minimum.at(radius, place, COINCIDENT * shortest[nodes])
    tree = point_tree(places)
    crowded = np.flatnonzero(tree.query(places, k=2)[0][:, 1] <= radius)
    near = tree.query_ball_point(places[crowded], radius[crowded])
    a = np.repeat(crowded, [len(found) for found in near])
    b = np.fromiter(itertools.chain.from_iterable(near), dtype=np.int64)
    mutual = length((places[a] - places[b]).T) <= radius[b]
    group = components(len(places), a[mutual], b[mutual])[place]
    first = np.arange(len(points))
    first[nodes] = nodes[np.unique(group, return_index=True)[1][group]]
    return first


def find_contacts(boundary: Boundary) -> Contacts:
    nodes, corners, normal = boundary.nodes, boundary.corners, boundary.normal
    # Half the height at most, or two copies of a thin plate would count as touching.
    own = np.minimum(THIN * boundary.edge, boundary.height / 2)
    low, high, centre = corners.min(axis=1) - own, corners.max(axis=1) + own, corners.mean(axis=1)
    thin, touching = own.copy(), [np.empty((2, 0), dtype=np.int64)]
    acute, backed = np.zeros(len(own), dtype=bool), np.zeros(nodes.shape, dtype=bool)
    for a, b in BoxTree(low, high).pairs():
        tolerance = TOUCHING * np.minimum(boundary.width[a], boundary.width[b])
        same = nodes.take(a, axis=1)[:, None] == nodes.take(b, axis=1)
        adjacent = same.any(axis=(0, 1))

        cosine = dot(normal.take(a, axis=1), normal.take(b, axis=1))
        i = np.flatnonzero(adjacent & (cosine < -0.01))
        acute[a[i]] = acute[b[i]] = True
        i = i[cosine[i] < -0.9]
        # Two facets of a knife edge are opposed as well, but each lies behind the other.
        between = dot(normal[:, a[i]] - normal[:, b[i]], centre[:, b[i]] - centre[:, a[i]])
        i = i[between >= -tolerance[i]]
        # Cells that meet in a corner have opposed facets side by side.
        margin = THIN * np.minimum(boundary.width[a[i]], boundary.width[b[i]])
        i = i[_gaps(boundary, a[i], b[i], _along) < -margin]
        corner_a, corner_b, pair = np.nonzero(same[..., i])
        backed[corner_a, a[i][pair]] = backed[corner_b, b[i][pair]] = True

        reach, gap = np.maximum(own[a], own[b]), np.zeros(len(a))
        i = np.flatnonzero(~adjacent)
        for axes in (_along, _across):
            gap[i] = np.maximum(gap[i], _gaps(boundary, a[i], b[i], axes))
            i = i[gap[i] <= reach[i]]
        near = gap <= reach
        np.maximum.at(thin, a[near], reach[near])
        np.maximum.at(thin, b[near], reach[near])
        i = i[gap[i] <= tolerance[i]]
        touching.append(np.array([a[i], b[i]]))
    hanging = np.flatnonzero(backed.all(axis=0))
    return Contacts(np.hstack(touching), np.flatnonzero(acute), hanging, thin)


def _gaps(
    boundary: Boundary, a: Indices, b: Indices, axes: Callable[..., Iterator[Array]]
) -> Array:
    """The widest gap between two facets on any of the axes; negative if they overlap on all."""
    first, second = (boundary.corners.take(facets, axis=2) for facets in (a, b))
    first, second = first - first[:, :1], second - first[:, :1]
    normals = [boundary.normal.take(facets, axis=1) for facets in (a, b)]
    gaps = np.full(len(a), -np.inf)
    for axis in axes([_sides(first), _sides(second)], normals):
        one, other = dot(axis[:, None], first), dot(axis[:, None], second)
        gaps = np.maximum(gaps, np.maximum(one.min(0) - other.max(0), other.min(0) - one.max(0)))
    return gaps


def _sides(corners: Array) -> list[Array]:
    return [unit(p - q) for p, q in itertools.combinations(corners.swapaxes(0, 1), 2)]


def _along(sides: list[list[Array]], normals: list[Array]) -> Iterator[Array]:
    """The axes that can part two facets in one line or plane."""
    for own, normal in zip(sides, normals, strict=True):
        yield from (cross(normal, side) if len(side) == 3 else side for side in own)


def _across(sides: list[list[Array]], normals: list[Array]) -> Iterator[Array]:
    """The axes that can part any other two."""
    yield from normals
    if len(normals[0]) == 3:
        yield from (unit(cross(one, other)) for one, other in itertools.product(*sides))
