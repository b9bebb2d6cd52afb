"""What the user has said about how to read the files."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..._checks import Array
from .._axes import AXES, check_axis


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options that `read_eem` and `read_eems` share."""

    emission: ArrayLike | None = None
    excitation: ArrayLike | None = None
    rows: str | None = None
    saturation: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.rows not in (None, *AXES):
            raise ValueError(f"rows must be 'emission' or 'excitation', not {self.rows!r}")

    def axes(self) -> dict[str, Array]:
        """Return the axes that were given, checked, by name."""
        given = zip(AXES, (self.emission, self.excitation), strict=True)
        return {name: check_axis(axis, name) for name, axis in given if axis is not None}
