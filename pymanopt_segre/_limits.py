"""How large a file may claim or turn out to be. docs/formats.md lists these limits."""

import zipfile

from ._errors import FileFormatError, FilePath

MAX_BYTES = 8 * 2**30
MAX_EXPANSION = 100
# Small files of regular data do compress a thousandfold, and cost little to expand.
FREE_EXPANSION_BYTES = 256 * 2**20
MAX_MODE_SIZE = 10**8
MAX_ORDER = 32
MAX_LABEL_LENGTH = 1000
MAX_SHEET_CELLS = 2 * 10**7
# What is written: about a gigabyte, or a minute's work.
MAX_ARRAY_CELLS = 10**8
MAX_TEXT_CELLS = 5 * 10**6
MAX_WORKBOOK_CELLS = 5 * 10**5


def expansion_limit(stored: int) -> int:
    """Return how many bytes a compressed file of `stored` bytes may expand to."""
    return min(MAX_BYTES, max(FREE_EXPANSION_BYTES, MAX_EXPANSION * stored))


def check_expansion(file: FilePath, stored: int, expanded: int) -> None:
    """Refuse a file that expands, or says that it will, beyond its limit."""
    limit = expansion_limit(stored)
    if expanded > limit:
        raise FileFormatError(
            file,
            f"it expands beyond the limit of {limit / 2**20:,.0f} MiB for a file of its size; "
            "if it is sound, store it uncompressed",
        )


def check_zip(file: FilePath, archive: zipfile.ZipFile, stored: int) -> None:
    """Refuse a zip archive that would expand beyond its limit."""
    members = archive.infolist()
    # zipfile stops at a member's stated size, but bounds each read of deflated data only.
    if any(
        item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for item in members
    ):
        raise FileFormatError(file, "only stored and deflated zip archives are read")
    check_expansion(file, stored, sum(item.file_size for item in members))


def check_stated_shape(file: FilePath, shape: tuple[int, ...], line: int | None = None) -> None:
    """Refuse a shape that no model could be held for."""
    if not 2 <= len(shape) <= MAX_ORDER:
        raise FileFormatError(
            file, f"a tensor has 2 modes up to the limit of {MAX_ORDER}, not {len(shape)}", line
        )
    if max(shape) > MAX_MODE_SIZE:
        raise FileFormatError(
            file, f"a mode of size {max(shape):,} is over the limit of {MAX_MODE_SIZE:,}", line
        )
