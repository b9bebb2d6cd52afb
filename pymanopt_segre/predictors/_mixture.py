"""A mixture of full Gaussians over a table's rows, fitted by EM with the gaps as unknowns.

Each component is a local linear regression of any columns on any others. A category enters as its
indicators, whose conditional means are its probabilities.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array
from ..kernels import gaussians, over_ranges
from ._predictor import ArrayData, Predictor
from ._state import saved_as

# Sweeps of EM from clusters and from another fit. One component is swept until it has settled.
_SWEEPS, _WARM_SWEEPS, _MOST_SWEEPS, _SETTLED = 12, 5, 60, 1e-5
# Each covariance is drawn towards the pooled one as if by this many rows for each column.
_PRIOR_ROWS = 0.1
# Floors on a component's variances. A high one on the indicators keeps the components from being
# spent on combinations of categories. A draw needs a low one, or it would weaken their effects.
_LEAST_VARIANCE, _INDICATOR_FLOOR, _SHARE_OF_FLOOR_IN_DRAWS = 5e-4, 0.1, 0.05
# The columns are weighed at random for the first clusters, so that the starts differ.
_JITTER, _CLUSTERING_ROUNDS = 0.5, 3
_MOST_AVERAGED, _MOST_RESAMPLED = 8, 100_000
_SKEWED, _SHIFTS = 0.5, (0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
_NO_ROWS, _NO_SUMS = np.empty((0, 0)), np.empty((0, 0, 0))


@saved_as("margins")
@dataclass(frozen=True)
class Margins:
    """Each column, or the logarithm of a skewed one plus its shift, is standardised.

    Attributes:
        shifts: NaN for a column that keeps its shape.
        floors: The least variance of a component along each standardised column.
    """

    shifts: Array
    centres: Array
    spreads: Array
    floors: Array
    ranges: Array

    @classmethod
    def of(cls, rows: Array, indicators: Array) -> "Margins":
        columns = [column[~np.isnan(column)] for column in rows.T]
        return cls(*map(np.array, zip(*map(_margin, columns, indicators), strict=True)))

    def forward(self, rows: Array) -> Array:
        shaped, skewed = rows.copy(), ~np.isnan(self.shifts)
        # A new row may lie below all that the shift was chosen for.
        least = (self.ranges[:, 0] + self.shifts)[skewed] / 2
        shaped[:, skewed] = np.log(np.maximum(rows[:, skewed] + self.shifts[skewed], least))
        return np.ascontiguousarray((shaped - self.centres) / self.spreads)

    def back(self, means: Array, variances: Array) -> Array:
        """Return the means on the columns' own scales."""
        rows, skewed = means * self.spreads + self.centres, ~np.isnan(self.shifts)
        logarithms = (rows + variances * self.spreads**2 / 2)[:, skewed]
        highest = np.log(self.ranges[:, 1] + self.shifts)[skewed] + 1
        rows[:, skewed] = np.exp(np.minimum(logarithms, highest)) - self.shifts[skewed]
        return rows


def _margin(values: Array, is_indicator: bool) -> tuple[float, float, float, float, Any]:
    distinct, counts = np.unique(values, return_counts=True)
    if is_indicator or len(distinct) < 2:
        return np.nan, distinct[:1].sum(), 1.0, _INDICATOR_FLOOR, (0.0, 1.0)
    ends, shift, step = distinct[[0, -1]], np.nan, np.diff(distinct).min()
    unit = np.ptp(ends) * (values / np.ptp(ends)).std()
    beyond_chance = _SKEWED + 2 * np.sqrt(6 / len(values))
    if counts[0] < len(values) / 3 and _skewness(values / unit) > beyond_chance:
        shifts = [unit * share - ends[0] for share in _SHIFTS] + ([0.0] if ends[0] > 0 else [])
        shift = min(shifts, key=lambda own: abs(_skewness(np.log(values + own))))
        values, step = np.log(values + shift), 0.0
        unit = values.std()
    # Rounding has a variance too, and a narrower component would sit on a single value.
    return shift, values.mean(), unit, max(_LEAST_VARIANCE, (step / unit) ** 2 / 12), ends


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


@saved_as("gaussians")
@dataclass(frozen=True)
class Gaussians:
    """The components, over standardised columns."""

    shares: Array
    means: Array
    covariances: Array

    @classmethod
    def of_clusters(cls, rows: Array, count: int, random: np.random.Generator) -> "Gaussians":
        """Start from a few rounds of k-means on rows without gaps."""
        seen = rows * np.exp(_JITTER * random.standard_normal(rows.shape[1]))
        members = random.choice(len(rows), count, replace=False)[:, None] == np.arange(len(rows))
        for _ in range(_CLUSTERING_ROUNDS):
            centres = members @ seen / members.sum(axis=1, keepdims=True)
            nearest = ((centres**2).sum(axis=1) - 2 * seen @ centres.T).argmin(axis=1)
            members = np.unique(nearest)[:, None] == nearest
        means = members @ rows / members.sum(axis=1, keepdims=True)
        within = rows - members.T @ means
        pooled = within.T @ within / len(rows) + 0.02 * np.eye(rows.shape[1])
        return cls(members.mean(axis=1), means, np.tile(pooled, (len(means), 1, 1)))

    def refined(self, rows: Array, floors: Array, sweeps: int, weights: Any = 1.0) -> "Gaussians":
        """Take sweeps of EM. A single component needs no floors, but a little ridge."""
        fit, (count, width), before = self, rows.shape, -np.inf
        if single := len(self.shares) == 1:
            floors, sweeps = np.full(width, 1e-8), _MOST_SWEEPS
        for _ in range(sweeps):
            likelihood, moments = fit._condition(rows, weights=weights)
            moments = moments[moments[:, -1, -1] > min(0.5, moments[:, -1, -1].max() / 2)]
            sizes = moments[:, -1, -1, None, None]
            means = moments[:, -1:, :-1] / sizes
            scatter = moments[:, :-1, :-1] - sizes * means * means.transpose(0, 2, 1)
            pooled, worth = scatter.sum(axis=0) / sizes.sum(), _PRIOR_ROWS * width
            prior = np.diag(pooled.diagonal()) if single else pooled
            covariances = (scatter + worth * prior) / (sizes + worth) + np.diag(floors)
            fit = Gaussians((sizes + 1).ravel() / (sizes + 1).sum(), means[:, 0], covariances)
            if abs(likelihood - before) < _SETTLED * count * width:
                break
            before = likelihood
        return fit

    def expected(self, rows: Array) -> tuple[Array, Array]:
        """Return the conditional mean and variance of each gap."""
        self._condition(rows, expected=(both := np.zeros((*rows.shape, 2))))
        return both[..., 0], np.maximum(both[..., 1] - both[..., 0] ** 2, 0)

    def drawn(self, rows: Array, random: np.random.Generator) -> Array:
        chance = np.column_stack([random.standard_normal(rows.shape), random.random(len(rows))])
        self._condition(rows, chance=chance, expected=(both := np.zeros((*rows.shape, 2))))
        return both[..., 0]

    def _condition(
        self, rows: Array, weights: Any = 1.0, chance: Array = _NO_ROWS, expected: Array = _NO_SUMS
    ) -> tuple[float, Array]:
        """Return the log-likelihood and, unless `expected` is given, the components' moments."""
        (count, width), weights = self.means.shape, np.full(len(rows), weights)
        precisions = np.ascontiguousarray(np.linalg.inv(self.covariances).transpose(1, 2, 0))
        constants = np.log(self.shares) - np.linalg.slogdet(self.covariances)[1] / 2
        model = np.ascontiguousarray(self.means.T), precisions, constants

        def part(start: int, stop: int) -> tuple[float, Array]:
            own, work = slice(start, stop), gaussians.workspace(width, count)
            moments = np.zeros((0 if len(expected) else count, width + 1, width + 1))
            outputs = work, expected[own], moments
            return gaussians.condition(
                rows[own], weights[own], *model, chance[own], *outputs
            ), moments

        parts = over_ranges(part, len(rows), rows.size * width * count)
        lower = sum(moments for _, moments in parts)
        return sum(own for own, _ in parts), lower + np.tril(lower, -1).transpose(0, 2, 1)


@saved_as("mixture")
@dataclass(frozen=True, eq=False)
class Mixture(Predictor):
    """Mixtures of up to `components` Gaussians, averaged over starts.

    Attributes:
        mode: That of the columns. All the others together are the rows.
        guide: A predictor whose fills complete the rows for the first clusters.
    """

    mode: int
    components: int
    starts: int = 1
    guide: str = "mean"
    margins: Any = None
    fits: Sequence[Gaussians] = ()

    def fit(self, data: ArrayData, earlier: Sequence["Mixture"] = ()) -> "Mixture | None":
        rows = self._rows(data.values)
        margins = earlier[0].margins if earlier else Margins.of(rows, self._indicators(data))
        rows, fits = margins.forward(rows), []
        known = [fit for own in earlier for fit in own.fits]
        known = known[: _MOST_AVERAGED if self.components > 1 else 1]
        for start in range(len(known) or self.starts):
            if data.monitor.out_of_time:
                return None
            data.monitor.tick(start + 1)
            if known:
                fits.append(known[start].refined(rows, margins.floors, _WARM_SWEEPS))
                continue
            guess = margins.forward(self._rows(data.fitted[self.guide].values))
            whole = np.where(np.isnan(rows), guess, rows)
            first = Gaussians.of_clusters(whole, self.components, data.random)
            fits.append(first.refined(rows, margins.floors, _SWEEPS))
        return replace(self, margins=margins, fits=fits).extend(data, 0)

    def extend(self, data: ArrayData, mode: int) -> "Mixture":
        return replace(self, values=self.expected(data.values))

    def expected(self, values: Array) -> Array:
        """Return the values with their gaps at their conditional means."""
        rows = self.margins.forward(self._rows(values))
        means = np.mean([self.margins.back(*fit.expected(rows)) for fit in self.fits], axis=0)
        return self._in_gaps(values, means)

    def resampled(self, values: Array, random: np.random.Generator) -> "Mixture":
        """Refit one start to a Bayesian bootstrap of the rows, which carries its uncertainty."""
        rows = self.margins.forward(random.permutation(self._rows(values))[:_MOST_RESAMPLED])
        floors = _SHARE_OF_FLOOR_IN_DRAWS * self.margins.floors
        fit = self.fits[int(random.integers(len(self.fits)))]
        # The fit's residuals lack the columns' degrees of freedom, and so vary too little in the
        # bootstrap. The refit then takes as many from the variances again.
        counts = np.count_nonzero(~np.isnan(rows), axis=0)
        kept = max(1 - len(counts) / counts[counts > 0].min(), 0.7)
        fit = fit.refined(rows, floors, _SWEEPS, random.gamma(kept, 1 / kept, len(rows)))
        return replace(self, fits=[replace(fit, covariances=fit.covariances / kept**2)])

    def completed(self, values: Array, random: np.random.Generator) -> Array:
        """Return the values with their gaps drawn from the first start."""
        drawn = self.fits[0].drawn(self.margins.forward(self._rows(values)), random)
        return self._in_gaps(values, self.margins.back(drawn, 0 * drawn))

    @staticmethod
    def work(observed: Array, mode: int) -> float:
        """Return about how many multiply-adds a sweep takes for each component."""
        gaps = np.count_nonzero(~observed, axis=mode).astype(float)
        return float((observed.shape[mode] ** 2 / 2 + gaps**3 / 6).sum())

    def _indicators(self, data: ArrayData) -> Array:
        known = data.structure.indicators
        return np.zeros(data.values.shape[self.mode], bool) if known is None else known

    def _rows(self, values: Array) -> Array:
        return np.moveaxis(values, self.mode, -1).reshape(-1, values.shape[self.mode])

    def _in_gaps(self, values: Array, rows: Array) -> Array:
        fills = rows.reshape(np.moveaxis(values, self.mode, -1).shape)
        return np.where(np.isnan(values), np.moveaxis(fills, -1, self.mode), values)
