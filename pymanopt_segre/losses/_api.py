"""What the other packages may use of `losses`."""

from ._bernoulli import Bernoulli
from ._choice import as_loss, saved_loss
from ._huber import BEND_IN_DEVIATIONS, MEDIAN_SIZE, Huber
from ._loss import CompiledLoss, Formula, Loss, exp, log
from ._poisson import Poisson
from ._squared import SQUARED, Squared

__all__ = [
    "BEND_IN_DEVIATIONS",
    "MEDIAN_SIZE",
    "SQUARED",
    "Bernoulli",
    "CompiledLoss",
    "Formula",
    "Huber",
    "Loss",
    "Poisson",
    "Squared",
    "as_loss",
    "exp",
    "log",
    "saved_loss",
]
