"""Work that is done once per point, however often an optimizer asks for it."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from .._checks import Array

Result = TypeVar("Result")


class PointMemory(Generic[Result]):
    """The results at the last `size` points.

    A user may change an array in place, so points are compared by their numbers. Where only
    Pymanopt makes the points, they are `trusted`, and known again by their arrays' identity.
    """

    def __init__(self, size: int, trusted: bool) -> None:
        self._size, self._trusted = size, trusted
        # The arrays are kept so that no other array can take their identity.
        self._recent: list[tuple[list[int] | list[bytes], list[Array], Result]] = []

    def get(self, point: Sequence[Array], compute: Callable[[Sequence[Array]], Result]) -> Result:
        key = list(map(id, point)) if self._trusted else [part.tobytes() for part in point]
        for known, _, result in self._recent:
            if known == key:
                return result
        del self._recent[self._size - 1 :]
        result = compute(point)
        self._recent.insert(0, (key, list(point), result))
        return result

    def forget(self) -> None:
        self._recent = []
