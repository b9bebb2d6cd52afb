"""Geodesics of the Segre manifold, for all terms of a point at once.

A rank-1 tensor λ x_1 ⊗ … ⊗ x_d lies on a cone over a product of spheres, whose radius is the warp
α. A geodesic stays in the flat sector of that cone which its initial velocity spans, so once the
sector is unrolled into a plane it is a straight line. Every formula here is plane geometry in that
sector, where an angle m on the spheres spans the angle αm.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ._spheres import EPSILON, arc, closest_signs, combination, dots, lengths, ratio
from ._tangent import TangentVector


class _Line(NamedTuple):
    """The line from (λ, 0) to (λ + ν, αλm) in the unrolled sector."""

    speeds: Array  # ‖u_k‖, of shape (order, rank)
    speed: Array  # αm, with m = √Σ‖u_k‖²
    radius: Array  # λ′, the weight at the end
    sweep: Array  # f, the angle swept in the plane
    turns: Array  # θ_k = f ‖u_k‖ / αm, the angle swept on each sphere
    sign: Array  # −1 where the line runs through the apex, which negates the tensor


def _line(point: Sequence[Array], direction: Sequence[Array], warp: float) -> _Line:
    weights, radial = point[0], direction[0]
    squares = np.array([dots(u, u) for u in direction[1:]])
    speeds, speed = np.sqrt(squares), warp * np.sqrt(squares.sum(axis=0))
    along, across = weights + radial, weights * speed
    # Past the apex, a sideways part of rounding size would decide where the geodesic ends.
    through_apex = across < -4 * EPSILON * along
    if through_apex.any():
        speeds, speed = speeds * ~through_apex, speed * ~through_apex
    sweep = np.arctan2(across, along)
    # The apex is not on the manifold: a step onto it stops a rounding error short.
    radius = np.maximum(np.hypot(along, across), EPSILON * weights)
    turns = speeds * ratio(sweep, speed)
    return _Line(speeds, speed, radius, sweep, turns, np.where(through_apex, -1.0, 1.0))


def exp(point: Sequence[Array], direction: Sequence[Array], warp: float) -> list[Array]:
    """λ′ = hypot(λ + ν, αλm) and x′_k = x_k cos θ_k + (u_k / ‖u_k‖) sin θ_k."""
    line = _line(point, direction, warp)
    cosines, sines = np.cos(line.turns), ratio(np.sin(line.turns), line.speeds)
    cosines[0] *= line.sign
    factors = list(map(combination, point[1:], cosines, direction[1:], sines))
    for x in factors:  # Normalising keeps rounding errors from adding up over many steps.
        x /= lengths(x)
    return [line.radius, *factors]


def parallel_transport(
    point: Sequence[Array], direction: Sequence[Array], vector: Sequence[Array], warp: float
) -> TangentVector:
    """Keep the part of `vector` within the sector constant; the rest rides on the spheres."""
    line, weights = _line(point, direction, warp), point[0]
    radial, sideways = vector[0], vector[1:]
    headings = [ratio(u, line.speed) * (line.speed > 0) for u in direction[1:]]
    in_plane = warp**2 * sum(
        dots(heading, w) for heading, w in zip(headings, sideways, strict=True)
    )
    cosine, sine = np.cos(line.sweep), np.sin(line.sweep)
    change = in_plane * (cosine - 1) - radial / weights * sine

    moved = TangentVector([radial * cosine + weights * in_plane * sine])
    for mode, (x, heading, w) in enumerate(zip(point[1:], headings, sideways, strict=True)):
        z, e, turn = w + change * heading, ratio(heading, lengths(heading)), line.turns[mode]
        z = z + dots(e, z) * ((np.cos(turn) - 1) * e - np.sin(turn) * x)
        # Through the apex x_1 changes sign, which the velocities of the other modes make up for.
        moved.append(z * (weights / line.radius) * (line.sign if mode else 1.0))
    return moved


def sweeps(start: Sequence[Array], angles: Array, warp: float) -> Array:
    """αm per term, from the angles a_k and m = √Σ a_k². From π on, the way is through the apex."""
    # Where no factor can turn, as in a 1 × 1 matrix, no warp joins a tensor to its negative.
    can_turn = any(len(x) > 1 for x in start[1:])
    return np.minimum((warp if can_turn else 1.0) * lengths(angles), np.pi)


def distances(start: Sequence[Array], end: Sequence[Array], warp: float) -> Array:
    """√((λ − μ)² + 4λμ sin²(αm/2)) per term: the law of cosines, free of cancellation."""
    _, angles = closest_signs(start[1:], end[1:])
    sweep = sweeps(start, angles, warp)
    return np.hypot(start[0] - end[0], 2 * np.sqrt(start[0] * end[0]) * np.sin(sweep / 2))


def log(start: Sequence[Array], end: Sequence[Array], warp: float) -> TangentVector:
    """ν = μ cos αm − λ, and u_k points to y_k with length a_k (μ/λ) sin(αm)/αm."""
    targets, angles = closest_signs(start[1:], end[1:])
    sweep = sweeps(start, angles, warp)
    if (apart := np.flatnonzero(sweep >= np.pi * (1 - 8 * EPSILON))).size:
        raise ValueError(
            f"no geodesic joins the two points: the factors of term {apart[0]} are an angle of "
            f"{lengths(angles)[apart[0]]:.4f} apart, and under warp={warp:g} the shortest path "
            "then runs through the zero tensor, which is not on the manifold"
        )
    radial = (end[0] - start[0]) - 2 * end[0] * np.sin(sweep / 2) ** 2
    stretch = end[0] / start[0] * np.sinc(sweep / np.pi)
    arcs = zip(start[1:], targets, angles, strict=True)
    return TangentVector([radial, *(arc(x, y, angle, stretch) for x, y, angle in arcs)])
