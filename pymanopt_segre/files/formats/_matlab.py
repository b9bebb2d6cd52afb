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

from ..._errors import parsing
from .._layout import Filled, TensorFile
from .._options import ReadOptions
from .._source import Source
from ._format import Format
from ._hdf5 import MAX_DEPTH, Hdf5Walk, has_attribute, walking
from ._matlab_check import checked_content
from ._variables import as_variables, choose_tensor

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")


def _recognises(source: Source, options: ReadOptions) -> bool:
    # Octave and some libraries leave MATLAB's own header off.
    if source.kind == "hdf5":
        return source.suffix == ".mat" or has_attribute(source, "MATLAB_class", "OCTAVE_NEW_FORMAT")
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
        if source.kind == "hdf5" or source.content[124:128] in (b"\0\2IM", b"\2\0MI"):
            with walking(source, "a MATLAB file") as walk:
                return _Hdf5Reader(walk).members(walk.root, depth=0)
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

    def __init__(self, walk: Hdf5Walk) -> None:
        self.walk = walk

    def members(self, group: Any, depth: int) -> dict[str, Any]:
        return {
            name: self._value(node, depth + 1)
            for name, node in self.walk.children(group)
            if not name.startswith("#")
        }

    def _value(self, node: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            return None
        if self.walk.is_group(node):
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
            return None if array is None else _each(lambda item: self._follow(item, depth), array)
        if kind == "char":
            rows = np.atleast_2d(array).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _read(self, dataset: Any) -> Any:
        is_reference = self.walk.h5py.check_ref_dtype(dataset.dtype) is not None
        if (dataset.dtype.hasobject and not is_reference) or not self.walk.admit(dataset):
            return None
        return np.asarray(dataset[()]).T

    def _follow(self, reference: Any, depth: int) -> Any:
        self.walk.count()
        return self._value(self.walk.root[reference], depth + 1)
