"""The table of formats. A new format is a module that defines a `Format`, and a row here."""

from ..._errors import FileFormatError
from .._options import ReadOptions
from .._source import Source
from ._format import Format
from ._matlab import MATLAB
from ._numpy import NPY, NPZ
from ._tables import PARQUET, TEXT_TABLE, WORKBOOK
from ._tensor_text import DENSE_TEXT, FROSTT, MODEL_TEXT, SPARSE_TEXT

# A file has the first format that recognises it. Those that show in the content come first.
_ROWS = (
    NPY,
    WORKBOOK,
    NPZ,
    MATLAB,
    PARQUET,
    DENSE_TEXT,
    SPARSE_TEXT,
    MODEL_TEXT,
    FROSTT,
    TEXT_TABLE,
)
FORMATS = {row.key: row for row in _ROWS}


def find_format(source: Source, options: ReadOptions) -> Format:
    """Return the format of a file, or refuse it with the reason."""
    for row in _ROWS:
        if row.recognises(source, options):
            return row
    raise FileFormatError(
        source.file, "this zip archive is neither .npz nor .xlsx; unpack it, or save it as one"
    )
