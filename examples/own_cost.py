"""
A cost of your own
==================

Any function of the weights and factors is a cost on ``SegreProduct``, and Pymanopt's optimizers
minimise it. Here one cell in twenty is grossly wrong. The squared error follows those cells, and a
loss that grows only logarithmically finds the curves beneath.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt

from pymanopt_segre import CPModel, SegreProduct, factor_match_score, plots

random = np.random.default_rng(0)
curves = [np.cos(np.linspace(0, np.pi, n)[:, None] * [1, 2]) for n in (16, 20, 24)]
truth = CPModel([1.5, 1], curves)
spoiled = truth.to_array() + 10 * (random.random(truth.shape) < 0.05)
manifold = SegreProduct(truth.shape, rank=2, seed=0, scale=np.linalg.norm(truth.to_array()))


def minimise(loss):
    @pymanopt.function.autograd(manifold)
    def cost(weights, A, B, C):
        return anp.sum(loss(anp.einsum("r,ir,jr,kr->ijk", weights, A, B, C) - spoiled))

    optimizer = pymanopt.optimizers.ConjugateGradient(max_iterations=200, verbosity=0)
    return CPModel.from_point(optimizer.run(pymanopt.Problem(manifold, cost)).point)


# %%
# A match of 1 means the true terms. First the squared error:
squared = minimise(lambda residuals: residuals**2)
print(f"Match: {factor_match_score(squared, truth):.3f}")
plots.factors(squared).savefig("squared.png")

# %%
# And Cauchy's loss:
robust = minimise(lambda residuals: anp.log1p(residuals**2))
print(f"Match: {factor_match_score(robust, truth):.3f}")
plots.factors(robust).savefig("robust.png")
