"""What a user may say about a file, where the file itself does not."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from ._marks import Marks, Missing

ColumnName = str | int
DAY_FIRST_REMEDY = "say which comes first with the option day_first (--day-first, --month-first)"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read_tensor`, which describes them. None leaves a matter to the file."""

    variable: str | None = None
    index_base: int | Sequence[int] | None = None
    value: ColumnName | Sequence[ColumnName] | None = None
    modes: Sequence[ColumnName] | None = None
    wide: bool | None = None
    time: Sequence[ColumnName] | None = None
    day_first: bool | None = None
    header_line: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Missing = None

    def __post_init__(self) -> None:
        if isinstance(self.modes, str):
            raise TypeError(f"modes must be a list of columns, not {self.modes!r}")
        delimiter = self.delimiter
        if delimiter not in (None, "::") and (len(str(delimiter)) != 1 or delimiter in ('"', "\n")):
            raise ValueError(f"delimiter must be one character or '::', not {delimiter!r}")

    @property
    def marks(self) -> Marks:
        """What stands for a missing value."""
        return Marks.declared(self.missing)

    def given(self) -> list[str]:
        """Return the names of the options that are set."""
        return [item.name for item in fields(self) if getattr(self, item.name) is not None]


NO_OPTIONS = ReadOptions()
