"""The geometry of simplices, whose coordinates are indexed by cell, vertex and axis."""

import itertools
import math

import numpy as np

from chemorep.model import Array


def volumes(vertices: Array) -> Array:
    edges = vertices[:, 1:] - vertices[:, :1]
    return np.abs(np.linalg.det(edges)) / math.factorial(vertices.shape[2])


def hat_gradients(vertices: Array) -> Array:
    """∇φ_i, indexed by cell, vertex and axis."""
    others = np.linalg.inv(vertices[:, 1:] - vertices[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)


def nearest_points(vertices: Array, point: Array) -> tuple[Array, Array]:
    """The barycentric coordinates of the nearest point in each simplex, and its distance."""
    best, least = np.zeros(vertices.shape[:2]), np.full(len(vertices), np.inf)
    corners = range(vertices.shape[1])
    for first, *rest in (f for n in corners for f in itertools.combinations(corners, n + 1)):
        edges = vertices[:, rest] - vertices[:, first, None]
        along = np.einsum("ca,cai->ci", point - vertices[:, first], np.linalg.pinv(edges))
        weights = np.zeros_like(best)
        weights[:, rest], weights[:, first] = along, 1 - along.sum(axis=1)
        distances = np.linalg.norm(np.einsum("ci,cia->ca", weights, vertices - point), axis=1)
        nearer = (weights >= 0).all(axis=1) & (distances < least)
        best[nearer], least[nearer] = weights[nearer], distances[nearer]
    return best, least
