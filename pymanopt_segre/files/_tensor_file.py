"""What reading a tensor gives: the entries, and enough of the file's form to answer in it."""

from dataclasses import dataclass, field
from typing import Literal

from ..tensors._api import CPModel, Observations

Format = Literal[
    "npy", "npz", "mat", "frostt", "tensor", "sptensor", "ktensor", "text", "xlsx", "parquet"
]

FORMAT_NAMES: dict[Format, str] = {
    "npy": "NumPy array",
    "npz": "NumPy archive",
    "mat": "MATLAB file",
    "frostt": "FROSTT text",
    "tensor": "Tensor Toolbox text, dense",
    "sptensor": "Tensor Toolbox text, sparse",
    "ktensor": "Tensor Toolbox text, a model",
    "text": "text table",
    "xlsx": "workbook",
    "parquet": "Parquet table",
}


@dataclass(frozen=True)
class Layout:
    """The form of a file, and how it was read.

    Attributes:
        format: Which format it is.
        value_name: The array's variable, or the table's column of values.
        index_base: For indices in text, where each mode starts.
        delimiter, decimal: The marks of a text table.
        missing_rows: How many rows gave a cell but no value.
        notes: The choices that reading made, as sentences for the user.
    """

    format: Format
    value_name: str = "value"
    index_base: tuple[int, ...] | None = None
    delimiter: str = ","
    decimal: str = "."
    missing_rows: int = 0
    notes: list[str] = field(default_factory=list)


TensorFile = tuple[Observations | CPModel, Layout]
