"""The product of Segre manifolds, as Pymanopt sees it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._checks import Array, Seed, check_amount, check_count, check_shape, real_array
from . import _geodesics, _validation
from ._spheres import dots, products_without_pairs, tangential, unit
from ._tangent import TangentVector

Point = Sequence[Array]
Vector = Sequence[Array]


def parameter_count(shape: Sequence[int], rank: int) -> int:
    """Return the dimension of the manifold: a weight per term, and a point on each sphere."""
    return rank * (1 + sum(size - 1 for size in shape))


class SegreProduct(Manifold):
    """Tuples of `rank` rank-1 tensors, each with the metric of the tensors around it.

    A point is a list `[weights, X_1, …, X_d]`: term r is λ x_1 ⊗ … ⊗ x_d, with λ > 0 the r-th
    weight and x_k the r-th column of X_k, of length 1. A tangent vector `[ν, U_1, …, U_d]` holds
    the velocities of those arrays, so u_k ⊥ x_k. Below, P_k = I − x_k x_kᵀ.

    The geodesics are those of Swijsen, Van der Veken and Vannieuwenhoven, "Tensor completion
    using geodesics on Segre manifolds" (arXiv 2108.00735), Theorem 1.

    Args:
        shape: The size of each of two or more modes.
        rank: The number of terms.
        seed: An int or a NumPy `Generator` for random points and vectors.
        scale: The rough norm of the tensors of interest. It sets the size of random points and
            `typical_dist`, and changes no geometry.
    """

    def __init__(
        self, shape: Sequence[int], rank: int, seed: Seed = None, scale: float = 1.0
    ) -> None:
        self.shape = check_shape(shape)
        self.rank = check_count(rank, "rank")
        self.scale = check_amount(scale, "scale", zero=False)
        self._random = np.random.default_rng(seed)
        order = len(self.shape)
        self._is_not_k = 1 - np.eye(order)
        super().__init__(
            f"Product of {self.rank} Segre manifolds of shape {self.shape}",
            parameter_count(self.shape, self.rank),
            point_layout=order + 1,
        )

    @property
    def typical_dist(self) -> float:
        """`scale` · √dim, as for Pymanopt's Euclidean space. It caps a trust region's radius."""
        return self.scale * math.sqrt(self.dim)

    def inner_product(
        self, point: Point, tangent_vector_a: Vector, tangent_vector_b: Vector
    ) -> float:
        """Return νξ + λ² Σ_k ⟨u_k, v_k⟩, summed over the terms."""
        a, b = tangent_vector_a, tangent_vector_b
        angular = dots(a[1], b[1])
        for u, v in zip(a[2:], b[2:], strict=True):
            angular = angular + dots(u, v)
        return np.dot(a[0], b[0]) + np.dot(point[0] * angular, point[0])

    def norm(self, point: Point, tangent_vector: Vector) -> float:
        """Return the length of a tangent vector."""
        return np.sqrt(self.inner_product(point, tangent_vector, tangent_vector))

    def dist(self, point_a: Point, point_b: Point) -> float:
        """Return the length of the shortest path, pairing the terms in their order.

        For terms that no geodesic joins it is λ + μ, the way through the zero tensor.
        """
        return float(np.linalg.norm(_geodesics.distances(point_a, point_b)))

    def exp(self, point: Point, tangent_vector: Vector) -> list[Array]:
        """Follow for unit time the geodesic that leaves `point` with this velocity."""
        return _geodesics.exp(point, tangent_vector)

    def retraction(self, point: Point, tangent_vector: Vector) -> list[Array]:
        """The same as `exp`: optimizers move along geodesics."""
        return self.exp(point, tangent_vector)

    def log(self, point_a: Point, point_b: Point) -> TangentVector:
        """Return the velocity of the shortest geodesic from `point_a` to `point_b`.

        Raises:
            ValueError: If no geodesic joins them.
        """
        return _geodesics.log(point_a, point_b)

    def pair_mean(self, point_a: Point, point_b: Point) -> list[Array]:
        """Return the midpoint of the shortest geodesic."""
        return self.exp(point_a, self.log(point_a, point_b) / 2)

    def projection(self, point: Point, vector: Vector) -> TangentVector:
        """Make arrays in the layout of a point tangent: (ν, P_k u_k)."""
        return TangentVector([np.array(vector[0], float), *map(tangential, point[1:], vector[1:])])

    to_tangent_space = projection

    def project_tensor(self, point: Point, array: ArrayLike) -> TangentVector:
        """Project a dense tensor orthogonally onto the tangent space of each term."""
        tensor = real_array(array, "array")
        if tensor.shape != self.shape:
            raise ValueError(f"the array has shape {tensor.shape}, not {self.shape}")
        term = len(self.shape)
        contractions = []
        for kept in range(term):
            operands: list[Any] = [tensor, list(range(term))]
            for mode, x in enumerate(point[1:]):
                operands += [x, [mode, term]] if mode != kept else []
            contractions.append(np.einsum(*operands, [kept, term], optimize=True))
        return from_contractions(point, contractions)

    def transport(self, point_a: Point, point_b: Point, tangent_vector_a: Vector) -> TangentVector:
        """Project the tensor that a tangent vector stands for onto the tangent space at `point_b`.

        This is the paper's transport. It takes inner products of factors only.
        """
        xs, us, ys = point_a[1:], tangent_vector_a[1:], point_b[1:]
        cosines = np.array(list(map(dots, xs, ys)))
        slopes = np.array(list(map(dots, us, ys))) * point_a[0]
        rest = products_without_pairs(cosines)
        others = rest.diagonal().T
        of_x = tangent_vector_a[0] * others + np.einsum(
            "kl,klr,lr->kr", self._is_not_k, rest, slopes
        )
        of_u = point_a[0] * others
        return from_contractions(
            point_b, [x * a + u * b for x, u, a, b in zip(xs, us, of_x, of_u, strict=True)]
        )

    def parallel_transport(self, point: Point, direction: Vector, vector: Vector) -> TangentVector:
        """Carry `vector` from `point` to `exp(point, direction)`, parallel along the geodesic."""
        return _geodesics.parallel_transport(point, direction, vector)

    def euclidean_to_riemannian_gradient(
        self, point: Point, euclidean_gradient: Vector
    ) -> TangentVector:
        """Turn the partial derivatives (g, G_k) into (g, P_k G_k / λ²)."""
        squares = point[0] ** 2
        angular = map(tangential, point[1:], euclidean_gradient[1:])
        return TangentVector([euclidean_gradient[0], *(part / squares for part in angular)])

    def euclidean_to_riemannian_hessian(
        self,
        point: Point,
        euclidean_gradient: Vector,
        euclidean_hessian: Vector,
        tangent_vector: Vector,
    ) -> TangentVector:
        """Turn partials (g, G_k) and their derivatives (h, H_k) along (ν, u_k) into the Hessian.

        It is (h − Σ⟨G_k, u_k⟩/λ, [P_k (H_k − G_k ν/λ) − ⟨x_k, G_k⟩ u_k]/λ² + u_k g/λ).
        """
        weights, g, radial = point[0], euclidean_gradient[0], tangent_vector[0]
        hessian = TangentVector([euclidean_hessian[0]])
        for x, G, H, u in zip(
            point[1:],
            euclidean_gradient[1:],
            euclidean_hessian[1:],
            tangent_vector[1:],
            strict=True,
        ):
            hessian[0] = hessian[0] - dots(G, u) / weights
            on_sphere = tangential(x, H - G * (radial / weights)) - dots(x, G) * u
            hessian.append(on_sphere / weights**2 + u * (g / weights))
        return hessian

    def random_point(self) -> list[Array]:
        """Return factors uniform on their spheres, with weights that give a norm near `scale`."""
        weights = self._random.uniform(0.5, 1.5, self.rank) * self.scale / math.sqrt(self.rank)
        return [weights, *(unit(self._random.standard_normal((n, self.rank))) for n in self.shape)]

    def random_tangent_vector(self, point: Point) -> TangentVector:
        """Return a tangent vector of length 1, uniform over directions."""
        radial, *angular = (self._random.standard_normal(np.shape(part)) for part in point)
        vector = self.projection(point, [radial, *(u / point[0] for u in angular)])
        return vector / self.norm(point, vector)

    def zero_vector(self, point: Point) -> TangentVector:
        """Return the zero of the tangent space."""
        return TangentVector(np.zeros(np.shape(part)) for part in point)

    def check_point(self, point: Point, tolerance: float = 1e-8) -> None:
        """Raise a `ValueError` that says what is off, unless `point` is on the manifold."""
        _validation.check_point(point, self.shape, self.rank, tolerance)

    def check_tangent_vector(
        self, point: Point, tangent_vector: Vector, tolerance: float = 1e-8
    ) -> None:
        """Raise a `ValueError` that says what is off, unless the vector is tangent at `point`."""
        self.check_point(point, tolerance)
        _validation.check_tangent_vector(point, tangent_vector, self.shape, self.rank, tolerance)


def from_contractions(point: Point, contractions: Sequence[Array]) -> TangentVector:
    """Project a tensor onto the tangent space, given its contractions with all factors but one."""
    radial = [dots(x, c) for x, c in zip(point[1:], contractions, strict=True)]
    parts = zip(point[1:], contractions, radial, strict=True)
    return TangentVector([radial[0], *((c - x * along) / point[0] for x, c, along in parts)])
