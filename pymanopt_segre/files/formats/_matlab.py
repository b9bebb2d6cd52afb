"""The variables of a MATLAB file of any version from 5, as plain Python values.

A structure or object becomes a dict, a cell an array of objects, text an array of its rows, and
whatever only MATLAB can read becomes None.
"""

import io
import warnings
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from ..._errors import FileFormatError, import_extra, parsing
from ..._limits import check_expansion
from .._layout import Filled, TensorFile
from .._options import ReadOptions
from .._source import Source
from ._format import Format
from ._matlab_check import checked_content
from ._variables import as_variables, choose_tensor

_MAX_DEPTH = 8
_MAX_ITEMS = 10**5
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def _recognises(source: Source, options: ReadOptions) -> bool:
    return source.kind == "mat" or source.claims(".mat", "a MATLAB file of version 5 or later")


def _read(source: Source, options: ReadOptions) -> TensorFile:
    return choose_tensor(source.file, "mat", _read_variables(source), options.variable)


def _write(stream: IO[bytes], filled: Filled) -> None:
    variables = as_variables(filled)
    for name, array in variables.items():
        # MATLAB's integer classes round in arithmetic, which nobody expects of an axis.
        variables[name] = array.astype(float, copy=False) if array.dtype.kind != "U" else array
    scipy.io.savemat(stream, variables)


MATLAB = Format(
    key="mat",
    title="MATLAB file",
    recognises=_recognises,
    options=("variable",),
    read=_read,
    write=_write,
    suffixes=(".mat",),
)


def _read_variables(source: Source) -> dict[str, Any]:
    """Return every variable by name."""
    with parsing(source.file, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if source.content.startswith(b"\x89HDF") or source.content[124:128] in (
            b"\0\2IM",
            b"\2\0MI",
        ):
            h5py = import_extra("h5py", "reading a MATLAB 7.3 file")
            with h5py.File(io.BytesIO(source.content)) as root:
                return _Hdf5Reader(source, h5py).members(root, depth=0)
        variables = scipy.io.loadmat(io.BytesIO(checked_content(source)))
        return {name: _plain(item) for name, item in variables.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if scipy.sparse.issparse(value):
        return _checked_sparse(value.tocsc())
    if not isinstance(value, np.ndarray) or isinstance(value, scipy.io.matlab.MatlabOpaque):
        return None
    if value.dtype.names:
        if value.size != 1:
            return None
        return {name: _plain(value.flat[0][name]) for name in value.dtype.names}
    return _each(_plain, value) if value.dtype.kind == "O" else value


def _each(convert: Any, items: Any) -> Any:
    cells = np.empty(items.shape, dtype=object)
    for place in np.ndindex(items.shape) if items.size else ():
        cells[place] = convert(items[place])
    return cells


def _checked_sparse(matrix: Any) -> Any:
    # Converting a matrix with unsound pointers would write out of bounds.
    matrix.check_format(full_check=True)
    if (np.diff(matrix.indptr) < 0).any():
        raise ValueError("the columns of a sparse matrix are out of order")
    return matrix


class _Hdf5Reader:
    """Version 7.3 is HDF5, with the axes of every array reversed."""

    def __init__(self, source: Source, h5py: Any) -> None:
        self.source, self.h5py, self.bytes, self.items = source, h5py, 0, 0

    def members(self, group: Any, depth: int) -> dict[str, Any]:
        # Links are not followed, because they can lead to other files.
        return {
            name: self._value(group[name], depth + 1)
            for name in group
            if not name.startswith("#")
            and isinstance(group.get(name, getlink=True), self.h5py.HardLink)
        }

    def _value(self, node: Any, depth: int) -> Any:
        self.items += 1
        if self.items > _MAX_ITEMS:
            raise FileFormatError(
                self.source.file, f"it is over the limit of {_MAX_ITEMS:,} arrays"
            )
        if depth > _MAX_DEPTH:
            return None
        if isinstance(node, self.h5py.Group):
            if "MATLAB_sparse" not in node.attrs:
                return self.members(node, depth)
            parts = self.members(node, depth)
            shape = (int(node.attrs["MATLAB_sparse"]), parts["jc"].size - 1)
            arrays = tuple(np.ravel(parts.get(name, [])) for name in ("data", "ir", "jc"))
            return _checked_sparse(scipy.sparse.csc_array(arrays, shape=shape))

        kind = node.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if node.attrs.get("MATLAB_empty", 0):
            return np.empty((0, 0))
        if not kind.startswith((*_NUMERIC_CLASSES, "char", "cell")):
            return None
        array = self._read(node)
        if array is None or array.dtype.kind == "O":
            return (
                None
                if array is None
                else _each(lambda item: self._value(node.file[item], depth + 1), array)
            )
        if kind == "char":
            rows = np.atleast_2d(array).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _read(self, dataset: Any) -> Any:
        is_reference = self.h5py.check_ref_dtype(dataset.dtype) is not None
        if dataset.external or dataset.is_virtual or (dataset.dtype.hasobject and not is_reference):
            return None
        self.bytes += dataset.dtype.itemsize * max(
            dataset.size, np.prod(dataset.chunks or 1, dtype=float)
        )
        check_expansion(self.source.file, self.source.stored_bytes, self.bytes)
        return np.asarray(dataset[()]).T
