"""Long factors are worked on in blocks of rows, which must change no result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymanopt_segre import SegreProduct


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("rank", [1, 3, 10])
def test_blocks_of_rows_give_what_whole_matrices_do(monkeypatch, rank, order):
    manifold = SegreProduct((70_001, 5, 7), rank, seed=0, warp=0.8)
    point = [np.array(part, order=order) for part in manifold.random_point()]
    u, v = (manifold.random_tangent_vector(point) for _ in range(2))
    partials = [a + b for a, b in zip(point, v, strict=True)]

    def results():
        reached = manifold.exp(point, u)
        return [
            manifold.inner_product(point, u, u + v),
            *reached,
            *manifold.transport(point, reached, v),
            *manifold.euclidean_to_riemannian_gradient(point, partials),
        ]

    in_blocks = results()
    monkeypatch.setattr("pymanopt_segre.geometry._spheres._LONG", np.inf)
    for ours, whole in zip(in_blocks, results(), strict=True):
        assert_allclose(ours, whole, rtol=1e-10, atol=1e-13)
