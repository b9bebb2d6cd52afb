"""The warnings that every fit and every reader share."""

import warnings
from collections.abc import Iterable


class FitWarning(UserWarning):
    """A fit gave a model that needs a second look. The message has the cause and the remedy."""


class ReadWarning(UserWarning):
    """Part of the data was left unused, or may have been misread. The message has the remedy."""


class Doubt(str):
    """A note on reading that the user must see, where a plain one may wait to be looked up."""

    __slots__ = ()


def warn_of_doubts(notes: Iterable[str], source: object) -> None:
    """Give a `ReadWarning` for each doubt among the notes, at the caller's caller."""
    for note in notes:
        if isinstance(note, Doubt):
            warnings.warn(f"{source}: {note}", ReadWarning, stacklevel=3)
