"""What the other packages may use of `tensors`."""

from ._archive import ENVELOPE, archive_kind, read_archive, write_archive
from ._cells import (
    Labels,
    check_dense_size,
    check_indices,
    check_labels,
    check_mode_names,
    distinct_names,
    frozen,
    indices_where,
)
from ._filling import Form, Restore, as_array, form_of
from ._interop import library_of
from ._model import CPModel, as_model, as_plain, balanced_split, is_plain, mode_labels
from ._npy import npz_names, read_npy, read_npz_member
from ._observations import Observations, adopt_entries, as_observations, some_entries, whole_array
from ._scaling import Scaling
from .applying._locating import matched, places_of
from .frames._evidence import TOTAL_WORDS, Column, is_key_name
from .frames._frames import FrameCells, frame_cells
from .frames._roles import ROW_NUMBER, Choice, Roles, UnclearTable, assign_roles
from .frames._tabular import join_time, split_time, wide_entries
from .times._time_grid import TimeGrid, time_grid
from .times._times import (
    AmbiguousDates,
    clock_times,
    in_time_order,
    is_time,
    iso_labels,
    positions_of,
    sole_positions,
    spell_like,
)

__all__ = [
    "ENVELOPE",
    "ROW_NUMBER",
    "TOTAL_WORDS",
    "AmbiguousDates",
    "CPModel",
    "Choice",
    "Column",
    "Form",
    "FrameCells",
    "Labels",
    "Observations",
    "Restore",
    "Roles",
    "Scaling",
    "TimeGrid",
    "UnclearTable",
    "adopt_entries",
    "archive_kind",
    "as_array",
    "as_model",
    "as_observations",
    "as_plain",
    "assign_roles",
    "balanced_split",
    "check_dense_size",
    "check_indices",
    "check_labels",
    "check_mode_names",
    "clock_times",
    "distinct_names",
    "form_of",
    "frame_cells",
    "frozen",
    "in_time_order",
    "indices_where",
    "is_key_name",
    "is_plain",
    "is_time",
    "iso_labels",
    "join_time",
    "library_of",
    "matched",
    "mode_labels",
    "npz_names",
    "places_of",
    "positions_of",
    "read_archive",
    "read_npy",
    "read_npz_member",
    "sole_positions",
    "some_entries",
    "spell_like",
    "split_time",
    "time_grid",
    "whole_array",
    "wide_entries",
    "write_archive",
]
