"""The course of one call of `impute`: try the candidates on the folds, choose, and fit again."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._checks import Array
from ._options import ImputeOptions
from .candidates._candidates import (
    AnyTraining,
    Candidate,
    ExactTerms,
    Interpolation,
    Kriging,
    Mean,
    term_candidates,
)
from .candidates._training import ArrayTraining
from .choosing._choice import HeldOutCells, Verdict, choose
from .choosing._folds import Fold
from .kriging._krige import plan_for

# The share of max_time after which no more candidates are tried.
_TIME_FOR_TRIALS = 0.7
# A candidate this much worse than the best on the first fold is spared the others, if the fold is
# large enough to tell.
_HOPELESS, _PIECES_TO_TELL = 1.6, 2000
# Errors, as shares of the mean's, at which the data may have exact terms.
_NEARLY_EXACT, _FAILED, _FEW_ENTRIES = 0.03, 0.7, 300


class Search:
    """Whenever it is stopped, the candidates in `tried` have a guess in every fold."""

    def __init__(self, whole: AnyTraining, folds: Sequence[Fold], options: ImputeOptions) -> None:
        self.whole, self.folds, self._options = whole, folds, options
        self.tried: list[Candidate] = []
        self.cut_short = False
        self._first_errors: dict[str, float] = {}
        self._indispensable: set[str] = set()

    def run(self) -> None:
        clock = self.whole.clock
        is_ordered = isinstance(self.whole, ArrayTraining) and self.whole.structure.ordered
        baselines: list[Candidate] = [Mean(), Interpolation()] if is_ordered else [Mean()]
        for baseline in baselines:
            self._indispensable.add(baseline.name)
            self._fit_whole(baseline)
            self._try(baseline)
        clock.share = _TIME_FOR_TRIALS
        for candidate in self._candidates():
            if clock.out_of_time:
                break
            self._try(candidate)
        self.cut_short |= clock.out_of_time
        clock.share = 1.0
        used = {name for name, share in self.choice.shares.items() if share > 0}
        used |= {
            c.after for c in self.tried if isinstance(c, Kriging) and c.name in used and c.after
        }
        for candidate in self.tried[len(baselines) :]:
            if candidate.name in used:
                self.cut_short |= clock.out_of_time
                if not clock.out_of_time:
                    self._fit_whole(candidate)

    @cached_property
    def choice(self) -> Verdict:
        held_out = HeldOutCells.of(
            self.folds, [candidate.name for candidate in self.tried], self.whole
        )
        return choose(held_out, self.whole.structure, self.whole.random)

    def _candidates(self) -> Iterator[Candidate]:
        """Yield them in turn, as later ones depend on how earlier ones did."""
        whole, options = self.whole, self._options
        if not self.folds or not self._first_errors[Mean.name]:
            return
        terms = term_candidates(whole.structure, options)
        plan = None
        if isinstance(whole, ArrayTraining) and options.kriging is not False:
            plan = plan_for(whole.values.shape, int(whole.observed.sum()), whole.structure.smooth)
        self._indispensable.update(candidate.name for candidate in terms[:1])
        if options.kriging:
            self._indispensable.update(("kriged terms", "kriging"))
        yield from terms[:1]
        if plan and terms and terms[0] in self.tried:
            yield Kriging("kriged terms", plan, after=terms[0].name)
        for candidate in terms[1:]:
            yield candidate
            if candidate not in self.tried:  # Where more terms are hopeless, so is another scale.
                break
        if plan:
            yield Kriging("kriging", plan)
        if terms and self._may_be_exact(terms):
            yield ExactTerms(options.rank)

    def _may_be_exact(self, terms: Sequence[Candidate]) -> bool:
        """Exact terms are slow to look for, so only where the others hint at them or fail."""
        if not isinstance(self.whole, ArrayTraining) or self.whole.observed.sum() < _FEW_ENTRIES:
            return True
        errors, mean = self._first_errors, self._first_errors[Mean.name]
        of_terms = min(errors.get(candidate.name, np.inf) for candidate in terms)
        return of_terms < _NEARLY_EXACT * mean or min(errors.values()) > _FAILED * mean

    def _try(self, candidate: Candidate) -> None:
        clock, name = self.whole.clock, candidate.name
        for number, fold in enumerate(self.folds, start=1):
            clock.stage = f"{name}, fold {number} of {len(self.folds)}"
            guess = candidate.fit(fold.training, ())
            if guess is None or not np.isfinite(values := guess.at(fold.cells)).all():
                return
            if number == 1:
                error = self._first_errors[name] = _scaled_error(values, fold)
                hopeless = error > _HOPELESS * min(self._first_errors.values())
                can_tell = len(np.unique(fold.pieces)) >= _PIECES_TO_TELL
                if hopeless and can_tell and name not in self._indispensable:
                    return
            fold.training.guesses[name] = guess
        self.tried.append(candidate)

    def _fit_whole(self, candidate: Candidate) -> None:
        name = candidate.name
        self.whole.clock.stage = f"{name}, all data"
        earlier = [
            fold.training.guesses[name] for fold in self.folds if name in fold.training.guesses
        ]
        guess = candidate.fit(self.whole, earlier)
        # A fit that the clock cut off is worse than those of the folds.
        if guess is not None and not (self.whole.clock.out_of_time and guess.state is not None):
            self.whole.guesses[name] = guess


def _scaled_error(values: Array, fold: Fold) -> float:
    structure = fold.training.structure
    scaled = (values - fold.truth) / structure.limits[3][structure.variable_of(fold.cells)]
    return float(np.sqrt(np.average(scaled**2, weights=fold.weights)))
