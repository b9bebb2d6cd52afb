"""`read_tensor`: telling the format of a file, and handing it to that format's reader."""

import io
import zipfile
from collections.abc import Sequence
from typing import Any

from .._errors import FileFormatError, FilePath, blaming, import_extra, parsing
from .._limits import check_stated_shape, check_zip
from ..tensors._api import ENVELOPE, CPModel, Observations, npz_names, read_npy, read_npz_member
from ._source import Source, open_source
from ._tensor_file import FORMAT_NAMES, Format, Layout, TensorFile
from ._tensor_text import is_toolbox_text, read_frostt, read_toolbox_text

_BINARY_SUFFIXES = {
    ".npy": "a NumPy file",
    ".npz": "a NumPy archive",
    ".mat": "a MATLAB file of version 5 or later",
    ".parquet": "a Parquet file",
}
_TABLE_OPTIONS = ("value", "modes", "header_line", "decimal")
_OPTIONS: dict[Format, tuple[str, ...]] = {
    "npy": (),
    "npz": ("variable",),
    "mat": ("variable",),
    "frostt": ("index_base", "encoding"),
    "sptensor": ("index_base", "encoding"),
    "text": (*_TABLE_OPTIONS, "delimiter", "encoding"),
    "xlsx": (*_TABLE_OPTIONS, "sheet"),
    "parquet": ("value", "modes"),
}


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

    Returns:
        The observed entries, with the file's labels and mode names. A Tensor Toolbox `ktensor`
        file holds a model, and gives a `CPModel`.

    Raises:
        FileFormatError: If the file is damaged, ambiguous or over a limit.
    """
    return read_tensor_file(
        path,
        variable=variable,
        index_base=index_base,
        value=value,
        modes=modes,
        header_line=header_line,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )[0]


def read_tensor_file(path: FilePath, **options: Any) -> TensorFile:
    """Do what `read_tensor` does, and also return the file's layout."""
    options = {name: given for name, given in options.items() if given is not None}
    source = open_source(path)
    form = _binary_format(source)
    if form is None:
        if is_toolbox_text(source.head(options.get("encoding"))):
            form = "sptensor"
        else:
            form = "frostt" if source.suffix == ".tns" or "index_base" in options else "text"
    for name in options:
        if name not in _OPTIONS[form]:
            kind = FORMAT_NAMES[form].partition(",")[0]
            raise FileFormatError(path, f"the option {name} does not apply to this format ({kind})")

    if form == "npy":
        array = read_npy(path, io.BytesIO(source.content), len(source.content))
        check_stated_shape(path, array.shape)
        with blaming(path):
            return Observations.from_array(array), Layout("npy")
    if form in ("npz", "mat"):
        from ._matlab import read_variables
        from ._variables import choose_tensor

        variables = read_variables(source) if form == "mat" else _read_npz(source)
        return choose_tensor(source.file, form, variables, options.get("variable"))
    if form in ("frostt", "sptensor"):
        read = read_frostt if form == "frostt" else read_toolbox_text
        text = source.text(options.get("encoding"))
        content, layout = read(source.file, text, options.get("index_base"))
        layout.notes.extend(source.notes)
        return content, layout

    import_extra("pyarrow", "reading a table")
    from ._long_table import read_long_table
    from ._table import read_table

    value, modes = options.pop("value", None), options.pop("modes", None)
    try:
        return read_long_table(read_table(source, **options), form, value, modes)
    except FileFormatError as error:
        if form != "xlsx" or not source.notes:
            raise
        # The fault may well be that another sheet was meant, which the notes then say.
        raise FileFormatError(
            path, f"{error.cause}. {' '.join(source.notes)}", error.line
        ) from None


def _binary_format(source: Source) -> Format | None:
    if source.kind == "zip":
        with (
            parsing(source.file, "a zip archive"),
            zipfile.ZipFile(io.BytesIO(source.content)) as archive,
        ):
            if "[Content_Types].xml" in archive.namelist():
                return "xlsx"
            if npz_names(archive) or source.suffix == ".npz":
                return "npz"
        raise FileFormatError(
            source.file, "this zip archive is neither .npz nor .xlsx; unpack it, or save it as one"
        )
    for form in ("npy", "mat", "parquet"):
        if source.kind == form:
            return form
    if source.suffix in _BINARY_SUFFIXES:
        raise FileFormatError(source.file, f"damaged, or not {_BINARY_SUFFIXES[source.suffix]}")
    return None


def _read_npz(source: Source) -> dict[str, Any]:
    with (
        parsing(source.file, "a NumPy archive"),
        zipfile.ZipFile(io.BytesIO(source.content)) as archive,
    ):
        check_zip(source.file, archive, source.stored_bytes)
        if ENVELOPE in npz_names(archive):
            raise FileFormatError(
                source.file, "this is a saved model, not data; use CPModel.load or segre predict"
            )
        return {name: read_npz_member(source.file, archive, name) for name in npz_names(archive)}
