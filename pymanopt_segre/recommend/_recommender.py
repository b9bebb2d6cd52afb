"""The recommender that people use: ids in, ratings and top items out."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._checks import Array, Seed, check_count, check_rank
from .._errors import FilePath, parsing
from ..fitting._api import Monitor, Progress, check_progress, private_generator
from ..kernels._api import serial_blas
from ._biased import fit_biased
from ._catalogue import Catalogue
from ._columns import check_ratings, context_columns, side_by_side
from ._ids import UNKNOWN, Id, Ids, distinct_ids
from ._models import RULES, Model, OneHotModel
from ._one_hot import fit_one_hot
from ._state import MODELS, State, load_state, save_state

_CELLS_AT_ONCE = 2**20


class Recommender:
    """Predicts ratings, and the items that a user would rate highest.

    Ids are text or integers, and come back as given; 196 and "196" are the same id. Ratings are
    on any scale, and predictions stay between the lowest and the highest seen. A pair that was
    rated more than once counts with each rating, so the model aims at their mean.

    Args:
        model: "biased" for biases plus penalised low-rank terms, or "one-hot" for the paper's.
        rank: The number of terms. "auto" is 30 for the default model, whose penalty silences
            the terms it does not need; the one-hot model tries 1 to 10 on held-out ratings.
        rule: For the one-hot model, which of the paper's four rules turns scores into a rating.
        max_iterations: The most steps of a descent.
        seed: An int or a NumPy `Generator`, for the start and the held-out ratings.
    """

    def __init__(
        self,
        model: Literal["biased", "one-hot"] = "biased",
        *,
        rank: int | Literal["auto"] = "auto",
        rule: int = 1,
        max_iterations: int = 250,
        seed: Seed = 0,
    ) -> None:
        if model not in MODELS:
            raise ValueError(f"model must be 'biased' or 'one-hot', not {model!r}")
        if rule not in RULES or (rule != 1 and model != "one-hot"):
            raise ValueError(f"rule must be 1, 2, 3 or 4, and is for model='one-hot'; got {rule!r}")
        self._model, self._rank, self._rule = model, check_rank(rank), rule
        self._max_iterations, self._seed = check_count(max_iterations, "max_iterations"), seed
        self._fitted: State | None = None

    def fit(
        self,
        users: ArrayLike,
        items: ArrayLike,
        ratings: ArrayLike,
        *,
        context: Mapping[str, ArrayLike] | None = None,
        titles: Mapping[Any, str] | None = None,
        progress: bool | Callable[[Progress], object] | None = None,
    ) -> "Recommender":
        """Fit the model to columns of equal length, and return it.

        Args:
            users: Who rated.
            items: What they rated.
            ratings: Finite numbers. A 0 is a rating.
            context: Further columns of ids by name, such as the time of day. Each becomes a mode.
            titles: A title for each item, kept and saved with the model.
            progress: As for `complete`.
        """
        further, monitor = context_columns(context), Monitor(check_progress(progress))
        if further and self._model == "one-hot":
            raise ValueError("the one-hot model takes no context; use the default model")
        named = [
            ("users", users),
            ("items", items),
            *((f"context {k}", v) for k, v in further.items()),
        ]
        ids, columns = zip(*(Ids.learn(column, name) for name, column in named), strict=True)
        values = check_ratings(ratings, **{n: c for (n, _), c in zip(named, columns, strict=True)})
        codes, shape = np.column_stack(columns).astype(np.int32), tuple(map(len, ids))
        pattern = sparse.csr_array((np.ones(len(values)), columns[:2]), shape=shape[:2])
        pattern.data[:] = 1

        rank, steps, random = self._rank, self._max_iterations, private_generator(self._seed)
        model: Model
        with serial_blas():
            if self._model == "one-hot":
                model, settings = fit_one_hot(
                    codes, values, shape, rank, self._rule, steps, random, monitor
                )
            else:
                model, settings = fit_biased(
                    codes, values, pattern, shape, rank, steps, random, monitor
                )
        by_text = {str(item): str(title) for item, title in (titles or {}).items()}
        self._fitted = State(
            model,
            list(ids),
            list(further),
            Catalogue(pattern.indptr, pattern.indices, shape[1]),
            (float(values.min()), float(values.max())),
            {item: by_text[str(item)] for item in ids[1].given if str(item) in by_text},
            {"model": self._model, **settings},
        )
        return self

    def predict(
        self, users: ArrayLike, items: ArrayLike, *, context: Mapping[str, ArrayLike] | None = None
    ) -> Array:
        """Return the rating of each pair. A single user, item or context serves for all rows.

        An unknown id stands for the average of its kind, so an unknown item keeps the user's bias
        and an unknown user the item's. A context that is left out is averaged over.
        """
        state = self._state
        known = [state.ids[0].codes(users), state.ids[1].codes(items), *self._context(context)]
        return np.clip(state.model.predict(side_by_side(known)), *state.scale)

    def level_scores(self, users: ArrayLike, items: ArrayLike) -> tuple[Array, Array]:
        """For the one-hot model, return the levels, and each pair's row of scores for them."""
        state = self._state
        if not isinstance(state.model, OneHotModel):
            raise ValueError("only model='one-hot' has a score for each level")
        codes = side_by_side([state.ids[0].codes(users), state.ids[1].codes(items)])
        return state.model.extras["levels"].copy(), state.model.scores(codes)

    def top_n(
        self,
        users: ArrayLike,
        n: int = 10,
        *,
        context: Mapping[str, ArrayLike] | None = None,
        min_ratings: int | None = None,
    ) -> list[list[tuple[Id, float]]]:
        """Give each user a list of `(item, predicted rating)`, best first, of unrated items.

        Args:
            users: For an unknown one, the list is the average user's.
            n: The length of a list, if that many items are left.
            context: As for `predict`.
            min_ratings: Leave out items with fewer ratings. By default, items with fewer than 10
                (less in a very sparse set) are offered only when the others run out.
        """
        state, n = self._state, check_count(n, "n")
        least = None if min_ratings is None else check_count(min_ratings, "min_ratings", 0)
        codes = side_by_side([state.ids[0].codes(users), *self._context(context)])
        given, lists = state.ids[1].given, []
        step = max(1, _CELLS_AT_ONCE // len(given))
        for start in range(0, len(codes), step):
            asking, *further = codes[start : start + step].T
            items, scores = state.catalogue.best(
                asking, state.model.all_items(asking, further), n, least
            )
            lengths, shown = np.isfinite(scores).sum(axis=1).tolist(), np.clip(scores, *state.scale)
            for row, ratings, length in zip(items.tolist(), shown.tolist(), lengths, strict=True):
                lists.append([(given[i], r) for i, r in zip(row[:length], ratings, strict=False)])
        return lists

    def knows_users(self, users: ArrayLike) -> Array:
        """Return whether each user has ratings in the model."""
        return self._state.ids[0].codes(users) != UNKNOWN

    def knows_items(self, items: ArrayLike) -> Array:
        """Return whether each item has ratings in the model."""
        return self._state.ids[1].codes(items) != UNKNOWN

    def add_user(self, user: Id, items: ArrayLike, ratings: ArrayLike) -> "Recommender":
        """Fold a new user in from a few ratings of known items, without a refit."""
        state = self._state
        (new,), codes = distinct_ids([user], "user")[0], state.ids[1].codes(items)
        values = check_ratings(ratings, items=codes)
        if self.knows_users([new])[0]:
            raise ValueError(f"user {new!r} is known already; to add to their ratings, fit again")
        if (codes == UNKNOWN).any():
            unknown = np.atleast_1d(np.array(items, dtype=object))[codes == UNKNOWN].tolist()
            raise ValueError(
                f"the items {unknown[:5]} are unknown; keep those that knows_items finds"
            )
        if values.min() < state.scale[0] or values.max() > state.scale[1]:
            raise ValueError(f"the ratings must lie on the model's scale, {state.scale}")
        state.model.add_user(codes, values)
        state.ids[0].add(new)
        state.catalogue.add_user(codes)
        return self

    @property
    def titles(self) -> dict[Id, str]:
        """The title of each item that has one."""
        return self._state.titles

    @property
    def settings(self) -> dict[str, Any]:
        """The model and rank, and what else was chosen from the training ratings."""
        return self._state.settings

    def save(self, path: FilePath) -> None:
        """Write a versioned .npz, atomically. It holds no pickle, but does hold who rated what."""
        options = {
            "model": self._model,
            "rank": self._rank or "auto",
            "rule": self._rule,
            "max_iterations": self._max_iterations,
            "seed": self._seed if isinstance(self._seed, Integral) else None,
        }
        save_state(path, self._state, options)

    @classmethod
    def load(cls, path: FilePath) -> "Recommender":
        """Read what `save` wrote. A damaged or newer file raises a `FileFormatError`."""
        state, options = load_state(path)
        with parsing(path, "a saved recommender"):
            recommender = cls(**options)
        recommender._fitted = state
        return recommender

    @property
    def _state(self) -> State:
        if self._fitted is None:
            raise ValueError("the recommender is not fitted yet; call fit first")
        return self._fitted

    def _context(self, context: Any) -> list[Array]:
        state, columns = self._state, context_columns(context)
        if strange := [name for name in columns if name not in state.contexts]:
            raise ValueError(f"the model has no context {strange[0]!r}; it has {state.contexts}")
        return [
            ids.codes(columns[name]) if name in columns else np.array([UNKNOWN])
            for name, ids in zip(state.contexts, state.ids[2:], strict=True)
        ]
