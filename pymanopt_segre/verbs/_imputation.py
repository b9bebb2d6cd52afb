"""The result of `impute`, and its saved form."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, check_count
from .._errors import FilePath, listed, needing_extra, parsing
from .._results import Result
from .._warnings import FitWarning, warn_of_doubts
from ..fitting import private_generator
from ..imputing import ArrayEstimate, Estimate, Filler, Validation, no_suspects, validation_of
from ..kernels import serial_blas
from ..predictors import restored, state_of
from ..tables import FillOptions, Form, form_of
from ..tensors import (
    Labels,
    check_indices,
    check_labels,
    check_mode_names,
    read_archive,
    write_archive,
)
from ._new_data import Reading, fill_new

if TYPE_CHECKING:
    from pandas import DataFrame

IMPUTATION_KIND = "imputation"
# The format that has the fitted model and the columns' kinds.
_WITH_A_MODEL = 3


@dataclass(frozen=True, eq=False, repr=False)
class Imputation(Result):
    """The result of `impute`.

    Attributes:
        shape, labels, mode_names: Those of the filled tensor, whose times are in order and include
            any that were absent from their grid.
        validation: The errors to expect beside those of simple baselines: `rmse`, `mae`,
            `standard_error`, and the record arrays `overall` and `by_variable`.
        decisions: What was worked out from the data, in sentences.
        settings: The same for programs: `variables`, `kinds`, `ordered`, `plane`, `period`,
            `power`, `bounds`, `terms`, `blend` and `seed`.
        warnings: The message of each warning that was raised.
        suspects: The observed values that no fill rests on, as a record array: each one's `cell`,
            its `value`, what was `expected` there, and the `reason`: stray, spike or stuck.

    Example:
        >>> import pandas as pd
        >>> from pymanopt_segre import impute
        >>> table = pd.DataFrame({"kind": ["tern", "gull"] * 30, "wing": [27.5, 42.5] * 30})
        >>> table["wing"] += table.index / 100
        >>> table.loc[:7, "kind"] = None
        >>> result = impute(table)
        >>> result.filled["kind"][:2].tolist(), int(result.was_filled["kind"].sum())
        (['tern', 'gull'], 8)
        >>> bool(result.probabilities("kind").loc[0, "tern"] > 0.9), len(result.draws(5))
        (True, 5)
        >>> result.fill(pd.DataFrame({"kind": [None], "wing": [42.9]}))["kind"].tolist()
        ['gull']
    """

    shape: tuple[int, ...]
    labels: Labels
    mode_names: tuple[str, ...]
    validation: Validation
    decisions: tuple[str, ...]
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    suspects: np.recarray = field(kw_only=True)
    _estimate: Estimate = field(kw_only=True)
    _form: Form | None = field(kw_only=True)
    _filler: Filler | None = field(kw_only=True)
    _reading: Reading = field(kw_only=True)

    @cached_property
    def filled(self) -> Any:
        """The data in its own type and labels, with the observed cells exactly as given.

        For a loaded result or distributed data it is an array, with categories as their codes.
        """
        return self._restore(self._estimate.everywhere()[0])

    @cached_property
    def was_filled(self) -> Any:
        """True in each cell that was filled and False in all others, in the form of `filled`."""
        values, sizes = self._estimate.everywhere()
        flags = (sizes > 0) & ~np.isnan(values)
        return flags if self._form is None else self._form.flags(flags)

    def interval(self, level: float = 0.9, indices: ArrayLike | None = None) -> tuple[Any, Any]:
        """Return the lower and upper ends of intervals that hold this share of the true values.

        Both are in the form of `filled`, with an observed cell's value at both ends; or, with
        `indices`, arrays for those cells as from `predict`. Gaps in a column of more than two
        categories stay empty: see `probabilities`. A direction's ends are not wrapped around.

        Args:
            level: The share, between 0 and 1.
            indices: Integers of shape `(count, order)`, from 0, to ask for those cells only.
        """
        if indices is not None:
            return self._estimate.interval(level, check_indices(indices, self.shape))
        low, high = self._estimate.interval(level)
        return self._restore(low), self._restore(high)

    def predict(self, indices: ArrayLike) -> Array:
        """Return the filled tensor's value in each cell of `indices`.

        This works for a tensor too large to hold. For distributed data, an observed cell gets the
        model's value too.

        Args:
            indices: Integers of shape `(count, order)`, from 0.
        """
        return self._estimate.at(check_indices(indices, self.shape))[0]

    def probabilities(self, column: Any) -> DataFrame:
        """Return the chance of each category in each row.

        Args:
            column: The name of a column of categories, of true and false, or of a few levels.

        Returns:
            A frame with the rows of `filled`, and a column for each category. A row that was
            observed has 1 under its own.

        Raises:
            ValueError: If there is no such column, or it holds plain numbers.
        """
        estimate, mode = self._estimate, self._reading.columns
        if mode is None or not isinstance(estimate, ArrayEstimate):
            raise ValueError("only a table's columns have categories")
        labels = self.labels[mode]
        names = list(map(str, range(self.shape[mode]) if labels is None else labels.tolist()))
        if str(column) not in names:
            raise ValueError(f"there is no column {column!r} among {listed(names)}")
        if (levels := levels_of(self).get(place := names.index(str(column)))) is None:
            raise ValueError(f"{column!r} holds numbers; if they are codes, name it in categorical")
        with needing_extra("probabilities"):
            import pandas
        chances, index = estimate.chances(place), None
        if self._form is not None:
            cells, index = self._form.filled_rows()
            chances = chances[tuple(cells.T)]
        elif len(self.shape) == 2:
            index = self.labels[1 - mode]
        heads = pandas.Index(list(levels.values()), name=column)
        return pandas.DataFrame(chances.reshape(-1, len(heads)), index, heads)

    def draws(self, count: int = 20, seed: Seed = 0) -> list[Any]:
        """Return completed copies that differ as much as the truth might: multiple imputation.

        Analyse each, and combine the results with `pool`. The copies carry the noise and the
        uncertainty of the model, and within a long gap of a series each is a plausible path.

        Args:
            count: How many. Twenty will do, or as many as the percentage of rows with gaps.
            seed: An int or a NumPy `Generator`.

        Returns:
            A list of copies, each in the form of `filled`.
        """
        return [self._restore(values) for values in draws_of(self, count, seed)]

    def fill(self, new_data: Any) -> Any:
        """Fill new rows or later times with what was learnt, and no refit.

        Args:
            new_data: Data like that which was fitted. Its columns go by name, and may be fewer or
                more. `missing`, `max_gap` and `add_rows` hold as they did.

        Returns:
            The data in its own type and labels, with its gaps filled. Rows after its last value
            are a forecast. A category that the fit never saw is kept, and not used.

        Raises:
            ValueError: If the data has other modes, or this result keeps no model.
        """
        form = form_of(new_data, None, filling_like(self))
        values, doubts = new_values(self, form)
        warn_of_doubts(form.notes, "the new data")
        for doubt in doubts:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return form.restore(values)

    def save(self, path: FilePath) -> None:
        """Write a versioned .npz at exactly `path`, atomically, with the data and the model.

        Args:
            path: The file to write. Mind that it holds every observed value.
        """
        header = {
            "shape": self.shape,
            "mode_names": self.mode_names,
            "decisions": self.decisions,
            "settings": self.settings,
            "warnings": self.warnings,
            "held_out_cells": self.validation.cells,
            "overall": self.validation.overall.tolist(),
            "by_variable": self.validation.by_variable.tolist(),
        }
        labels = {f"labels_{mode}": own for mode, own in enumerate(self.labels) if own is not None}
        arrays, estimate = self._estimate.arrays() | labels, self._estimate
        arrays["suspects"] = np.asarray(self.suspects)
        if self._filler is not None and isinstance(estimate, ArrayEstimate):
            header["model"] = state_of([self._filler, self._reading, estimate.channels], arrays)
        version = _WITH_A_MODEL if "model" in header else 1
        write_archive(path, IMPUTATION_KIND, header, arrays, version)

    @classmethod
    def load(cls, path: FilePath) -> Imputation:
        """Return what `save` wrote. Nothing in the file is unpickled or run.

        Args:
            path: The file, such as the `model.npz` of `segre impute`.

        Raises:
            FileFormatError: A `ValueError`, if the file is damaged, holds something else or comes
                from a newer release.
        """
        header, arrays = read_archive(path, IMPUTATION_KIND)
        with parsing(path, f"a saved {IMPUTATION_KIND}"):
            shape, settings = tuple(header["shape"]), header["settings"]
            estimate = Estimate.from_arrays(arrays, shape, settings["variables"])
            filler, reading, channels = restored(header.get("model", [None, Reading(), ()]), arrays)
            if filler is not None and isinstance(estimate, ArrayEstimate):
                estimate = replace(estimate, coding=filler.coding, channels=channels)
            result = cls(
                shape,
                check_labels([arrays.get(f"labels_{mode}") for mode in range(len(shape))], shape),
                check_mode_names(header["mode_names"], len(shape)),
                validation_of(header["held_out_cells"], header["overall"], header["by_variable"]),
                tuple(header["decisions"]),
                settings,
                tuple(header["warnings"]),
                suspects=arrays.get("suspects", no_suspects(len(shape))).view(np.recarray),
                _estimate=estimate,
                _form=None,
                _filler=filler,
                _reading=reading,
            )
            result.interval(0.9, [np.array(shape) - 1])  # Shows now any array that does not fit.
            return result

    def _restore(self, values: Array) -> Any:
        return values.copy() if self._form is None else self._form.restore(values)

    def _model(self, purpose: str) -> tuple[Filler, ArrayEstimate]:
        if not isinstance(self._estimate, ArrayEstimate):
            raise ValueError(
                f"{purpose} needs an array, and this tensor is too large or too sparse"
            )
        if self._filler is None:
            raise ValueError(f"{purpose} needs the model, which 0.2 did not save; run impute again")
        return self._filler, self._estimate

    def __repr__(self) -> str:
        return f"Imputation(shape={self.shape}, expected RMSE {self.validation.rmse:.4g})"


def levels_of(result: Imputation) -> dict[int, dict[float, Any]]:
    """For each of a table's columns that has levels, return what its values stand for."""
    coding, reading = getattr(result._estimate, "coding", None), result._reading
    if coding is None or coding.mode is None or coding.mode != reading.columns:
        return {}
    found = {}
    for place, own in enumerate(coding.columns):
        if len(own.levels) and own.kind != "piled":
            stated = reading.kinds[place][1] if reading.kinds else ()
            names = stated or own.levels.astype(int if own.whole else float).tolist()
            found[place] = dict(zip(own.levels.tolist(), names, strict=True))
    return found


def draws_of(result: Imputation, count: int, seed: Seed) -> Iterator[Array]:
    """Yield the draws as arrays of all cells. Those of a sparse tensor are independent."""
    count, random, estimate = check_count(count, "count"), private_generator(seed), result._estimate
    with serial_blas(), np.errstate(under="ignore"):
        if isinstance(estimate, ArrayEstimate):
            yield from result._model("draws")[0].draws(estimate, count, random)
        else:
            gaps = np.count_nonzero(estimate.everywhere()[1])
            yield from (estimate.at_quantiles(random.random(gaps)) for _ in range(count))


def filling_like(result: Imputation) -> FillOptions:
    """Return how new data is to be read."""
    reading, _ = result._reading, result._model("fill")
    like = reading.like(result.mode_names, result.labels)
    return FillOptions(missing=reading.missing, add_rows=reading.add_rows, like=like)


def new_values(result: Imputation, form: Form) -> tuple[Array, list[str]]:
    """Return values for all cells of new data, and any doubts."""
    like = result._reading.like(result.mode_names, result.labels)
    with serial_blas(), np.errstate(under="ignore"):
        return fill_new(form, like, result._reading, *result._model("fill"))


class Filling(NamedTuple):
    """Arrays of all cells, whatever form the data came in."""

    values: Array
    low: Array
    high: Array
    observed: Array


def values_of(result: Imputation) -> Array:
    """Return every cell's value; a `ValueError` if they are too many to hold."""
    return result._estimate.everywhere()[0]


def filling_of(result: Imputation, level: float) -> Filling:
    """Return every cell's value and interval; a `ValueError` if they are too many to hold."""
    values, sizes = result._estimate.everywhere()
    return Filling(values, *result._estimate.interval(level), sizes == 0)
