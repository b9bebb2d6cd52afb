"""What the other packages may use of `tensors`."""

from ._archive import ENVELOPE, archive_kind, read_archive, write_archive
from ._cells import Labels, check_dense_size, check_indices, distinct_names, frozen
from ._interop import library_of
from ._model import CPModel, as_model, as_plain, balanced_split, is_plain, mode_labels
from ._npy import npz_names, read_npy, read_npz_member
from ._observations import Observations, adopt_entries, as_observations
from ._scaling import Scaling
from ._times import AmbiguousDates, in_time_order, is_time, iso_labels, positions_of, spell_like

__all__ = [
    "ENVELOPE",
    "AmbiguousDates",
    "CPModel",
    "Labels",
    "Observations",
    "Scaling",
    "adopt_entries",
    "archive_kind",
    "as_model",
    "as_observations",
    "as_plain",
    "balanced_split",
    "check_dense_size",
    "check_indices",
    "distinct_names",
    "frozen",
    "in_time_order",
    "is_plain",
    "is_time",
    "iso_labels",
    "library_of",
    "mode_labels",
    "npz_names",
    "positions_of",
    "read_archive",
    "read_npy",
    "read_npz_member",
    "spell_like",
    "write_archive",
]
