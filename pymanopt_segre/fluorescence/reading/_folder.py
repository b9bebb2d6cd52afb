"""Which files of a folder are data."""

import re
from pathlib import Path

from ..._errors import FilePath

# What lies beside data and is surely none: documents, pictures, scripts and instruments' binaries.
_OTHER_SUFFIX = re.compile(
    r"\.(md|rst|pdf|docx?|pptx?|html|json|ya?ml|ini|log|db|zip|png|jpe?g|gif|svg|tiff?"
    r"|py|r|m|ipynb|opju?|ogw|fd3|fds|fbsw|spc)"
)
_OTHER_NAMES = ("readme", "license", "licence")


def table_files(folder: FilePath, pattern: str = "*") -> tuple[list[Path], list[Path]]:
    """Return the files to read, in natural order, and those passed over for their kind."""
    location = Path(folder).expanduser()
    # Names that start so are hidden files, and the locks of open workbooks.
    files = [
        file
        for file in sorted(location.glob(pattern), key=_natural_order)
        if file.is_file() and not file.name.startswith((".", "~$"))
    ]
    others = [
        file
        for file in files
        if _OTHER_SUFFIX.fullmatch(file.suffix.lower()) or file.stem.lower() in _OTHER_NAMES
    ]
    tables = [file for file in files if file not in others]
    if not tables:
        inner = sorted(item.name for item in location.iterdir() if item.is_dir())
        hint = f"; name one of its folders, such as {inner[0]}" if inner else ""
        matching = "" if pattern == "*" else f" matching {pattern}"
        raise ValueError(f"{folder} holds no data files{matching}{hint}")
    return tables, others


def sample_name(path: FilePath) -> str:
    """Name a sample after its file."""
    return Path(Path(path).name.removesuffix(".gz")).stem


def _natural_order(file: Path) -> tuple[list[int | str], str]:
    """Put s2 before s10, the same on every system."""
    pieces = re.split(r"(\d+)", file.as_posix().casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], file.name
