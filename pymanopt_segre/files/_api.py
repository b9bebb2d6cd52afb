"""What the other packages may use of `files`."""

from ._cell_list import read_cells
from ._csv_writer import write_csv, write_rows
from ._formulas import defuse
from ._layout import DASK_INDEX, Layout
from ._marks import Marks, Missing, doubt_marks
from ._options import DAY_FIRST_REMEDY, ReadOptions
from ._read_tensor import read_tensor_file
from ._source import Source, open_source
from ._write_tensor import WRITTEN_SUFFIXES, why_unwritable, write_tensor
from .formats import FORMATS
from .formats._tensor_text import read_toolbox_text, toolbox_kind
from .ratings._read_ratings import RatingColumns, load_ratings
from .tables._grid import Grid, Row, is_missing, is_number, read_grid
from .tables._read_table import read_table
from .tables._table import Table

__all__ = [
    "DASK_INDEX",
    "DAY_FIRST_REMEDY",
    "FORMATS",
    "WRITTEN_SUFFIXES",
    "Grid",
    "Layout",
    "Marks",
    "Missing",
    "RatingColumns",
    "ReadOptions",
    "Row",
    "Source",
    "Table",
    "defuse",
    "doubt_marks",
    "is_missing",
    "is_number",
    "load_ratings",
    "open_source",
    "read_cells",
    "read_grid",
    "read_table",
    "read_tensor_file",
    "read_toolbox_text",
    "toolbox_kind",
    "why_unwritable",
    "write_csv",
    "write_rows",
    "write_tensor",
]
