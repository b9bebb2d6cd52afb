"""A saved model that a long fit keeps up to date, and resumes from."""

import math
import os
from pathlib import Path

from ..entries._api import Entries
from ..tensors._api import CPModel


class Checkpoint:
    """An ordinary model file, whose settings also say which data it belongs to."""

    def __init__(self, path: str | os.PathLike[str], entries: Entries) -> None:
        self._path, self._shape = Path(path), entries.shape
        self._count, self._squares = entries.summary.count, entries.summary.squares
        if not self._path.parent.is_dir():
            raise ValueError(f"the folder of the checkpoint, {self._path.parent}, does not exist")

    def save(self, model: CPModel) -> None:
        model.settings["checkpoint_of"] = [self._count, self._squares]
        model.save(self._path)

    def load(self, rank: int | None) -> CPModel | None:
        """Return the saved model, if there is one. Another fit's file is refused, not replaced."""
        if not self._path.exists():
            return None
        model = CPModel.load(self._path)
        count, squares = model.settings.get("checkpoint_of", (0, 0))
        if (model.shape, count) != (self._shape, self._count) or not math.isclose(
            squares, self._squares, rel_tol=1e-9
        ):
            raise ValueError(f"{self._path} is not a checkpoint of this data; choose another file")
        if rank not in (None, model.rank):
            raise ValueError(
                f"{self._path} holds a fit of rank {model.rank}, not {rank}; choose another file"
            )
        return model
