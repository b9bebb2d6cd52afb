"""A tensor from a table, long or wide."""

import re
from dataclasses import replace

from ..._checks import Array
from ..._errors import FileFormatError, blaming
from ..._limits import MAX_ORDER
from ...tables import (
    MEASURE_NAME,
    Choice,
    Roles,
    TableForm,
    UnclearTable,
    assign_roles,
    doubt_marks,
    is_time,
    roles_to_fill,
)
from .._layout import Layout, ReadOptions, TensorFile
from .._source import Source
from ._join import join_tables, open_tables
from ._read_table import open_table
from ._table import Table

_YEAR = re.compile(r"(?i)([xfy]|yr)?(1[89]|2[01])\d\d( \[.*)?")


def find_roles(table: Table, options: ReadOptions) -> Roles:
    """Decide what each column is for, or ask."""
    choice = Choice(
        table.find_all(options.value) or None,
        table.find_all(options.modes) or None,
        table.find_all(options.time) or None,
        table.rows_are_variables or options.wide,
        table.origin,
        bool(table.parts) and len(table.columns) > len(table.parts[0].columns),
        table.is_part,
    )
    if table.header_levels and choice.values is None:
        headed = [at for at, cell in enumerate(table.header_levels[0].cells) if cell]
        choice = replace(choice, values=headed, wide=True)
    try:
        if options.filling is not None:
            return roles_to_fill(table, choice, options.filling)
        return assign_roles(table.describe, len(table), choice)
    except UnclearTable as error:
        raise FileFormatError(
            table.file,
            f"{error}, so this table could be long or wide. If it has a column of values per "
            "variable, give the option wide; otherwise name its columns with modes and value",
        ) from None


def read_as_tensor(key: str, source: Source, options: ReadOptions) -> TensorFile:
    """Read a file of the format with this key, or the tables of a folder or a zip archive."""
    if key == "files":
        tables = open_tables(source, options)
        form, layout = _to_tensor(join_tables(source, tables), key, options)
        return form, replace(layout, suffix=None, original=(source, list(tables)))
    try:
        return _to_tensor(open_table(source, options), key, options)
    except FileFormatError as error:
        if key != "xlsx" or not source.notes:
            raise
        # The fault may well be that another sheet was meant, which the notes then say.
        cause = f"{error.cause}. {' '.join(source.notes)}"
        raise FileFormatError(source.file, cause, error.line) from None


def _to_tensor(table: Table, key: str, options: ReadOptions) -> TensorFile:
    """Return the entries. A row without a value is missing, but its labels still count."""
    roles = find_roles(table, options)
    order = len(roles.modes) + roles.wide * (len(table.header_levels) or 1)
    if options.filling and not roles.values:
        raise FileFormatError(table.file, "no column holds numbers or categories to fill")
    if not 2 <= order <= MAX_ORDER or not roles.values:
        raise FileFormatError(
            table.file,
            f"a tensor needs a column of values and one for each of 2 to {MAX_ORDER} modes (the "
            f"limit), but the columns number {len(roles.modes) + len(roles.values)}",
        )
    with blaming(table.file):
        form = TableForm(table, roles, options.filling)
    is_matrix = roles.wide and not roles.categories
    # The columns of records have too little in common to be judged together.
    is_alike = is_matrix and (not options.filling or bool(form.positions))
    if is_alike and not any("The value" in note for note in form.notes):
        form.notes += doubt_marks(form.observations.values, rows=len(table))
    if is_matrix and options.filling and _are_times(form.observations.labels[-1]):
        # With years across the top, as statistics offices have them, the units differ by row.
        names = form.observations.mode_names[:-1]
        named = (k for k, name in enumerate(names) if len(names) == 1 or MEASURE_NAME.search(name))
        form.columns, form.kinds = next(named, None), None
    originals = [part.original for part in table.parts or [table] if part.original]
    originals[0].rest(table.parts[0] if table.parts else table)
    # Whether rows are added takes long to tell, and matters only where they cannot move.
    refusals = (each.refusal(not each.inserts_rows and form.added > 0) for each in originals)
    suffix = {"\t": ".tsv", " ": ".txt"}.get(table.delimiter or "")
    return form, Layout(
        key,
        value_name="value" if roles.wide else table.name(roles.values[0]) or "value",
        suffix=".arff" if getattr(table.original, "is_arff", False) else suffix,
        refusal=next(filter(None, refusals), None),
        missing_rows=int(form.gaps.all(axis=1).sum()),
        variables=len(roles.modes) if roles.wide else None,
    )


def _are_times(labels: Array | None) -> bool:
    """Years count too, also as in X2010 or 2010 [YR2010]."""
    return labels is not None and (is_time(labels) or all(map(_YEAR.fullmatch, map(str, labels))))
