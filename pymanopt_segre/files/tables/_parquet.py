"""The columns of a Parquet file."""

import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import FileFormatError, parsing
from ..._limits import MAX_BYTES, check_expansion
from .._source import Source


def read_parquet(source: Source) -> tuple[list[str], list[pa.ChunkedArray]]:
    """Return the names and the columns, with the levels of a pandas index first."""
    from pyarrow import parquet

    with parsing(source.file, "a Parquet file"):
        metadata = parquet.read_metadata(pa.BufferReader(source.content))
        groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
        if 8 * rows * metadata.num_columns > MAX_BYTES:
            raise FileFormatError(
                source.file, f"its {rows:,} rows are over the limit of {MAX_BYTES // 2**30} GiB"
            )
        stated = sum(group.total_byte_size for group in groups)
        # Runs and dictionaries expand too, beyond the size that the file states.
        check_expansion(
            source.file, source.stored_bytes, max(stated, 4 * rows * metadata.num_columns)
        )
        texts = [
            at for at, item in enumerate(metadata.schema) if item.physical_type == "BYTE_ARRAY"
        ]
        table = parquet.ParquetFile(
            pa.BufferReader(source.content), read_dictionary=texts, page_checksum_verification=True
        ).read(use_threads=False)
        table.validate(full=True)
        if sum(map(_spelled_bytes, table.columns)) > MAX_BYTES:
            raise FileFormatError(
                source.file, f"its text is over the limit of {MAX_BYTES // 2**30} GiB"
            )

        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in stored if name in table.column_names]
        order = [at for at, name in enumerate(table.column_names) if name not in index]
        if index != ["__index_level_0__"]:  # That one holds the row numbers of a filtered frame.
            order = [table.column_names.index(name) for name in index] + order
        names = [table.column_names[at] for at in order]
        return (
            ["" if name.startswith("__index_level_") else name for name in names],
            [plain_column(table.column(at)) for at in order],
        )


def _spelled_bytes(column: pa.ChunkedArray) -> int:
    """Return the size that a column of categories takes once they are spelled out."""
    if not pa.types.is_dictionary(column.type):
        return 0
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    return sum(pc.sum(item).as_py() or 0 for item in lengths)


def plain_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a column with categories spelled out, and text of the kind that kernels take."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_string_view(column.type) or pa.types.is_binary(column.type):
        column = column.cast(pa.large_string())
    return column
