"""`read_tensor`: telling the format of a file, and handing it to that format's reader."""

from collections.abc import Sequence

from .._errors import FileFormatError, FilePath, blaming
from .._warnings import warn_of_doubts
from ..tensors._api import CPModel, Observations
from ._layout import TensorFile
from ._marks import Marks, Missing, doubt_marks
from ._options import NO_OPTIONS, ReadOptions
from ._source import open_source
from .formats import find_format


def read_tensor(
    path: FilePath,
    *,
    variable: str | None = None,
    index_base: int | Sequence[int] | None = None,
    value: str | int | None = None,
    modes: Sequence[str | int] | None = None,
    header_line: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Missing = None,
) -> Observations | CPModel:
    """Read a tensor from a file, plain or gzipped. Nothing in it is unpickled or run.

    The formats are NumPy's .npy and .npz, MATLAB's .mat, FROSTT's .tns, Tensor Toolbox text, and
    tables with a column per mode and one of values: text, .xlsx and Parquet. The options are
    needed only where a file is ambiguous, and then the error names the one to use.

    Args:
        path: The file.
        variable: The array to take from a .mat or .npz file that holds several.
        index_base: 0 or 1, or one of these per mode: the first index in FROSTT or Tensor Toolbox
            text. By default it is 1 unless a 0 shows otherwise. With this option, a text file of
            any name is read as indices, not as a table of labels.
        value: A table's column of values, by name or by number from 0. By default it is the one
            called "value", or else the last.
        modes: A table's columns of labels; by default, all the others.
        header_line: The line of a table's header, from 1, or 0 if it has none.
        delimiter: What separates the cells of a text table.
        decimal: A table's decimal mark, "." or ",".
        encoding: That of text without a byte-order mark, if it is not UTF-8 or Windows-1252.
        sheet: The name of a workbook's sheet; by default, the first.
        missing: Text and numbers that mark a gap, such as `["n.d.", -999]`, in any format.

    Returns:
        The observed entries, with the file's labels and mode names. A Tensor Toolbox `ktensor`
        file holds a model, and gives a `CPModel`.

    Raises:
        FileFormatError: If the file is damaged, ambiguous or over a limit.
    """
    options = ReadOptions(
        variable=variable,
        index_base=index_base,
        value=value,
        modes=modes,
        header_line=header_line,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        missing=missing,
    )
    content, layout = read_tensor_file(path, options)
    warn_of_doubts(layout.notes, path)
    return content


def read_tensor_file(
    path: FilePath, options: ReadOptions = NO_OPTIONS, *, variable: str | None = None
) -> TensorFile:
    """Do what `read_tensor` does, but return the file's layout too, and give no warnings."""
    options = options if variable is None else ReadOptions(variable=variable)
    source = open_source(path)
    form = find_format(source, options)
    for name in options.given():
        if name not in (*form.options, "missing"):
            kind = form.title.partition(",")[0]
            raise FileFormatError(path, f"the option {name} does not apply to this format ({kind})")
    content, layout = form.read(source, options)
    layout.notes[:] = dict.fromkeys([*layout.notes, *source.notes])
    if isinstance(content, Observations):
        with blaming(path):
            content = _without_marks(content, options.marks)
        if layout.variables is None:  # A wide table's columns are looked at one by one.
            layout.notes.extend(doubt_marks(content.values))
        content.notes = layout.notes
    return content, layout


def _without_marks(data: Observations, marks: Marks) -> Observations:
    if not marks.numbers or (kept := ~marks.among(data.values)).all():
        return data
    indices, values = data.indices[kept], data.values[kept]
    return Observations(indices, values, data.shape, labels=data.labels, mode_names=data.mode_names)
