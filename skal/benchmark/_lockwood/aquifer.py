"""Steady flow in the aquifer, by analytic elements.

With u = head² / 2, the discharge is −K grad u, and u is harmonic wherever K is constant. So u is
a constant plus sources, each of which adds (strength / 2π) ln r: a point at each well, and a
uniform line source along each segment of a boundary. Each segment's condition fixes its strength.

Everything is affine in the pumping rates, and is returned as a matrix to multiply by [1, *rates].
"""

import numpy as np
from scipy.linalg import solve

from skal._utils.types import Floats
from skal.benchmark._lockwood import site
from skal.benchmark._lockwood.geometry import (
    Points,
    Segments,
    as_points,
    divide,
    edges,
    inside,
    view_angles,
    without_overlaps,
)

_WELLS = as_points(site.WELLS)
_SIDE_OFFSET = 1e-3  # Feet from a boundary at which the conductivity on one side is looked up.


class Aquifer:
    """The solved site, with boundaries cut into segments of about `resolution` feet."""

    def __init__(self, resolution: float) -> None:
        head_boundaries = divide(
            [edge for line in site.HEAD_LINES for edge in edges(line)], resolution
        )
        lines = [edge for wall in site.WALLS for edge in edges(wall)]
        lines += [edge for zone in site.ZONES for edge in edges(zone.outline, closed=True)]
        #: Where the conductivity changes. A wall is a change to zero.
        self.interfaces = divide(without_overlaps(lines), resolution)
        self._lines = Segments(*np.hstack([self.interfaces, head_boundaries]))
        self._strengths = self._solve(head_boundaries)

    def potential(self, points: Points) -> Floats:
        """Return u at each point, shape (points, 7)."""
        return self._potential_by_source(points) @ self._strengths

    def discharge(self, segments: Segments) -> Floats:
        """Return the flow across each segment from its left to its right, shape (segments, 7)."""
        z, (start, end) = segments.at(0.5)[:, None], self._lines
        # Each source's complex potential has this slope; Im(slope dz) is its flow across dz.
        slopes = np.c_[np.log((z - start) / (z - end)) / (end - start), 0 * z, 1 / (z - _WELLS)]
        gradient = (slopes * (segments.end - segments.start)[:, None]).imag / (2 * np.pi)
        return np.asarray(-conductivity(z[:, 0])[:, None] * (gradient @ self._strengths))

    def _solve(self, head_boundaries: Segments) -> Floats:
        """Return the strengths of the lines, the constant, and those of the wells, in rows."""
        n_lines = len(self._lines.start)
        balance = np.r_[np.ones(n_lines), 0, np.ones(len(_WELLS))]  # Keeps u bounded far away.
        conditions = np.vstack(
            [self._continuity(), self._potential_by_source(head_boundaries.at(0.5)), balance]
        )
        rhs = np.zeros((n_lines + 1, 1 + len(_WELLS)))
        rhs[len(self.interfaces.start) : n_lines, 0] = (
            _prescribed_head(head_boundaries.at(0.5)) ** 2 / 2
        )
        wells = np.c_[np.zeros(len(_WELLS)), np.diag(1 / conductivity(_WELLS))]
        by_unknowns, by_wells = np.hsplit(conditions, [n_lines + 1])
        return np.vstack([solve(by_unknowns, rhs - by_wells @ wells), wells])

    def _continuity(self) -> Floats:
        """Return the conditions for continuity of the normal flux across each interface.

        With g the gradient from all other sources and s its own strength, that is
        K_right (g + s/2) = K_left (g − s/2).
        """
        left = conductivity(self.interfaces.at(0.5, left=_SIDE_OFFSET))
        right = conductivity(self.interfaces.at(0.5, left=-_SIDE_OFFSET))
        contrast = (right - left) / (right + left)
        conditions = contrast[:, None] * self._gradient_by_source(self.interfaces)
        np.fill_diagonal(conditions, 0.5)
        return conditions

    def _potential_by_source(self, points: Points) -> Floats:
        """Return u at each point from a unit of each line, the constant, and each well."""
        z = (points[:, None] - self._lines.start) / (self._lines.end - self._lines.start)
        mean_log = (z * np.log(z) - (z - 1) * np.log(z - 1)).real - 1 + np.log(self._lines.length)
        well_log = np.log(np.abs(points[:, None] - _WELLS))
        return np.hstack(
            [mean_log / (2 * np.pi), np.ones((len(points), 1)), well_log / (2 * np.pi)]
        )

    def _gradient_by_source(self, segments: Segments) -> Floats:
        """Return the rightward gradient of u, integrated along each segment, from each source.

        For a point source that is the angle that the segment subtends, over 2π. Taking
        the integral, and not a value at the midpoint, conserves water even beside the bedrock.
        """
        nodes, weights = np.polynomial.legendre.leggauss(3)
        from_lines = sum(
            weight / 2 * view_angles(segments, self._lines.at((1 + node) / 2))
            for node, weight in zip(nodes, weights, strict=True)
        )
        from_constant = np.zeros((len(segments.start), 1))
        angles: Floats = np.hstack([from_lines, from_constant, view_angles(segments, _WELLS)])
        return angles / (2 * np.pi)


def conductivity(points: Points) -> Floats:
    """Return K at each point; zero beyond the walls, which run east to west."""
    values = np.full(len(points), site.BACKGROUND_CONDUCTIVITY)
    for zone in site.ZONES:
        values[inside(zone.outline, points)] = zone.conductivity
    south, north = sorted(wall[0][1] for wall in site.WALLS)
    return np.where((south < points.imag) & (points.imag < north), values, 0.0)


def _prescribed_head(points: Points) -> Floats:
    """Return the head at points on the head lines, linear between their vertices."""
    heads = np.full(len(points), np.nan)
    for line in site.HEAD_LINES:
        for index, (start, end) in enumerate(edges(line)):
            position = (points - start) / (end - start)
            on_edge = (np.abs(position.imag) < 1e-9) & (np.abs(position.real - 0.5) < 0.5)
            ends = [line[index][2], line[index + 1][2]]
            heads[on_edge] = np.interp(position.real[on_edge], [0, 1], ends)
    return heads
