"""What the other packages may use of `files`."""

from ._cell_list import read_cells
from ._csv_writer import write_csv, write_rows
from ._formulas import defuse
from ._grid import Grid, Row, is_missing, is_number, read_grid
from ._read_tensor import read_tensor_file
from ._source import Source, open_source
from ._table import Table, read_table
from ._tensor_file import FORMAT_NAMES, Layout
from ._tensor_text import is_toolbox_text, read_toolbox_text

__all__ = [
    "FORMAT_NAMES",
    "Grid",
    "Layout",
    "Row",
    "Source",
    "Table",
    "defuse",
    "is_missing",
    "is_number",
    "is_toolbox_text",
    "open_source",
    "read_cells",
    "read_grid",
    "read_table",
    "read_tensor_file",
    "read_toolbox_text",
    "write_csv",
    "write_rows",
]
