"""Fitting: starts, line searches, stopping and model selection."""

from ._complete import complete
from ._descent import DescentProblem, Limits, Stop, descend
from ._health import FEWEST_PER_PARAMETER
from ._line_search import QuadraticLineSearcher, SearchLine, Trial, newton_search
from ._masked_cpd import masked_cpd
from ._monitor import Monitor, check_progress
from ._peaks import WHOLE, ShapedTerms, check_peaked
from ._priors import check_priors, terms_of
from ._result import Fit, Progress
from ._review import USELESS_ERROR, FillAdvice
from ._robust import cut_off, deviation, huber_round, next_deviation
from ._run import private_generator
from ._selection import search_rank, search_setting, search_strengths
from ._solver import Solver, relative_misfit, work_of_a_pass
from ._starts import is_one_signed, oriented
from ._terms import TOLERANCE, check_limits, noise_share
