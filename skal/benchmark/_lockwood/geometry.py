"""Plane geometry on complex numbers. A set of segments is a pair of arrays: starts and ends."""

from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skal._utils.types import Bools, Floats
from skal.benchmark._lockwood.site import Vertices

Points: TypeAlias = NDArray[np.complex128]
Edge: TypeAlias = tuple[complex, complex]


class Segments(NamedTuple):
    """Directed straight segments."""

    start: Points
    end: Points

    @property
    def length(self) -> Floats:
        """The length of each."""
        return np.abs(self.end - self.start)

    def at(self, fraction: float, left: float = 0.0) -> Points:
        """Return the point that far along each segment, and `left` feet to its left."""
        return self.start + (self.end - self.start) * (fraction + 1j * left / self.length)


def as_points(vertices: Vertices) -> Points:
    """Return x + iy for each vertex."""
    return np.array([complex(x, y) for x, y, *_ in vertices])


def edges(vertices: Vertices, closed: bool = False) -> list[Edge]:
    """Return the edges of a line, or of a polygon if `closed`."""
    return list(pairwise(as_points(vertices + vertices[:1] if closed else vertices)))


def divide(lines: list[Edge], length: float) -> Segments:
    """Cut edges into segments of about `length`, with cosine spacing to refine the corners."""
    nodes = []
    for start, end in lines:
        angles = np.linspace(0, np.pi, int(np.ceil(abs(end - start) / length)) + 1)
        nodes.append(start + (end - start) * (1 - np.cos(angles)) / 2)
    return Segments(
        np.concatenate([line[:-1] for line in nodes]), np.concatenate([line[1:] for line in nodes])
    )


def without_overlaps(lines: list[Edge]) -> list[Edge]:
    """Cut edges wherever another one ends, and keep each piece once."""
    corners = np.unique(lines)
    pieces = {}
    for start, end in lines:
        position = (corners - start) / (end - start)
        on_edge = (np.abs(position.imag) < 1e-9) & (np.abs(position.real - 0.5) < 0.5 + 1e-9)
        for piece in pairwise(corners[on_edge][np.argsort(position.real[on_edge])]):
            pieces[frozenset(piece)] = piece
    return list(pieces.values())


def view_angles(segments: Segments, points: Points) -> Floats:
    """Return the angle (segments, points) that each segment subtends, positive from its left."""
    return np.angle((segments.end[:, None] - points) / (segments.start[:, None] - points))


def inside(outline: Vertices, points: Points) -> Bools:
    """Tell which points lie inside a polygon, by their winding number."""
    corners = as_points(outline)
    winding = view_angles(Segments(corners, np.roll(corners, -1)), points).sum(axis=0)
    return np.asarray(np.abs(winding) > np.pi)
