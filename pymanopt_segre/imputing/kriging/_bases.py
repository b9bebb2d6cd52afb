"""Changes of basis along one mode, after which the coefficients are nearly independent."""

import math
from functools import cache
from typing import Protocol

import numpy as np
from scipy import fft
from scipy.linalg import eigh

from ..._checks import Array

# Up to this length a matrix product is quicker than the fast transform.
_LONGEST_AS_MATRIX = 300


class Basis(Protocol):
    """A matrix W along an axis: coefficients are W x."""

    def analyse(self, x: Array, axis: int) -> Array:
        """Apply W."""

    def adjoint(self, x: Array, axis: int) -> Array:
        """Apply Wᵀ."""

    def synthesise(self, x: Array, axis: int) -> Array:
        """Apply W⁻¹."""


class Cosines:
    """The discrete cosine transform, which all but diagonalises a stationary covariance."""

    def analyse(self, x: Array, axis: int) -> Array:
        if x.shape[axis] <= _LONGEST_AS_MATRIX:
            return along(_cosines(x.shape[axis]), x, axis)
        return fft.dct(x, axis=axis, norm="ortho")

    def adjoint(self, x: Array, axis: int) -> Array:
        if x.shape[axis] <= _LONGEST_AS_MATRIX:
            return along(_cosines(x.shape[axis]).T, x, axis)
        return fft.idct(x, axis=axis, norm="ortho")

    synthesise = adjoint


class Axes:
    """The data's own axes: the rows of W, of length 1, the strongest or smoothest first."""

    def __init__(self, matrix: Array) -> None:
        matrix = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
        self.matrix = matrix.astype(np.float32)
        self._inverse = np.linalg.inv(matrix).astype(np.float32)

    @classmethod
    def principal(cls, x: Array, axis: int) -> "Axes":
        return cls(eigh(_covariance(x, axis, 0))[1].T[::-1])

    @classmethod
    def of_both(cls, slow: Array, fast: Array, axis: int, shrinkage: float) -> "Axes":
        """Diagonalise two covariances at once: Switzer and Green's autocorrelation factors.

        What series share is usually smoother than what is each one's own, and these axes part the
        two where principal axes would mix them.
        """
        pair = (_covariance(x, axis, shrinkage) for x in (slow, fast))
        return cls(eigh(*pair)[1].T[::-1])

    def analyse(self, x: Array, axis: int) -> Array:
        return along(self.matrix, x, axis)

    def adjoint(self, x: Array, axis: int) -> Array:
        return along(self.matrix.T, x, axis)

    def synthesise(self, x: Array, axis: int) -> Array:
        return along(self._inverse, x, axis)


def along(matrix: Array, x: Array, axis: int) -> Array:
    """Multiply every fibre along an axis by a square matrix."""
    if axis == x.ndim - 1:
        return (x.reshape(-1, x.shape[-1]) @ matrix.T).reshape(x.shape)
    return (matrix @ x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1)).reshape(x.shape)


@cache
def _cosines(size: int) -> Array:
    return fft.dct(np.eye(size), axis=0, norm="ortho").astype(np.float32)


def _covariance(x: Array, axis: int, shrinkage: float) -> Array:
    rows = np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1).astype(float)
    covariance = rows @ rows.T
    own = covariance.diagonal() + 1e-6 * covariance.diagonal().mean() + 1e-30
    return covariance + (shrinkage + 1e-6) * np.diag(own)
