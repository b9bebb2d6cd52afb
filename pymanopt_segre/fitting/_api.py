"""What the other packages may use of `fitting`."""

from ._complete import complete
from ._result import Fit, Progress
from ._run import private_generator
from .descent._line_search import SearchLine, newton_search
from .descent._loop import Searcher, run_conjugate_gradient
from .descent._monitor import check_progress

__all__ = [
    "Fit",
    "Progress",
    "SearchLine",
    "Searcher",
    "check_progress",
    "complete",
    "newton_search",
    "private_generator",
    "run_conjugate_gradient",
]
