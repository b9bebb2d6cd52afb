"""A file's bytes, unpacked, and its text in one encoding with one line end."""

import bz2
import codecs
import gzip
import io
import lzma
import mmap
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePath
from typing import Any

from .._errors import FileFormatError, FilePath, parsing
from .._limits import MAX_BYTES, check_expansion, check_zip
from ._encodings import find_code_page
from ._signatures import HEAD_BYTES, kind_of, why_unread

Text = bytes | mmap.mmap

MAP_FROM_BYTES = 2**24
_COPIED_BYTES = 2**26
_START_BYTES = 2**20
_CHUNK = 2**24
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_PACKINGS = (
    (rb"\x1f\x8b", gzip.open, "a gzip file"),
    (rb"BZh\d1AY&SY", bz2.open, "a bzip2 file"),
    (rb"\xfd7zXZ\0", lzma.open, "an xz file"),
)
_PACKED_ENDING = r"\.(gz|bz2|xz)$"


@dataclass
class Source:
    """The content of a file, and notes for the user on how it was read.

    `is_part` says that the file is one of several which are read apart and then joined.
    """

    file: str
    raw: Text = field(repr=False)
    stored_bytes: int
    notes: list[str] = field(default_factory=list)
    is_part: bool = False
    _decoded: bool = False

    @property
    def content(self) -> bytes:
        """All the bytes."""
        self.raw = self.raw[:]
        return self.raw

    @property
    def suffix(self) -> str:
        """The ending of the name in lower case, not counting that of compression."""
        return PurePath(re.sub(_PACKED_ENDING, "", self.file.lower())).suffix

    @property
    def kind(self) -> str:
        """What the first bytes show: npy, zip, parquet, hdf5, netcdf, mat or text; or folder."""
        return kind_of(self.raw[:HEAD_BYTES]) if self.stored_bytes else "folder"

    @cached_property
    def archive(self) -> zipfile.ZipFile:
        """The content as a zip archive."""
        with parsing(self.file, "a zip archive"):
            return zipfile.ZipFile(io.BytesIO(self.content))

    @property
    def is_workbook(self) -> bool:
        """Whether it is a zip archive that Office wrote."""
        return self.kind == "zip" and "[Content_Types].xml" in self.archive.namelist()

    def claims(self, suffix: str, what: str) -> bool:
        """Return False, but refuse a file with a binary format's ending and no known signature."""
        if self.suffix == suffix and self.kind == "text":
            raise FileFormatError(self.file, f"damaged, or not {what}")
        return False

    def text(self, encoding: str | None = None) -> bytes:
        """Return the content as UTF-8 with line feeds, the form that the fast parsers take.

        It replaces the content, so a large file is neither held nor searched twice.
        """
        if self._decoded:
            return self.content
        text = self._as_utf8(encoding)
        # Twice, because writing CRLF through a Windows text stream doubles the return.
        for line_end in (b"\r\n", b"\r\n", b"\r"):
            if b"\r" in text:
                text = text.replace(line_end, b"\n")
        if (position := text.find(b"\0")) >= 0:
            line = text.count(b"\n", 0, position) + 1
            raise FileFormatError(self.file, "damaged, or not text: it holds a zero byte", line)
        self.raw = text.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
        self._decoded = True
        return self.content

    def table_text(self, encoding: str | None = None) -> Text:
        """Like `text`, but a large file of plain UTF-8 stays mapped, with CRLF if it has that.

        Copying it would take a good part of the time that parsing it does.
        """
        raw, head = self.raw, self.raw[:_START_BYTES].rstrip(b"\r")
        if isinstance(raw, bytes) or encoding is not None or self.kind != "text":
            return self.text(encoding)
        plain = head.count(b"\r") == head.count(b"\r\n") and not head.startswith(codecs.BOM_UTF8)
        if plain and raw[-1:] != b"\x1a" and raw.find(b"\0") < 0 and _is_utf8(raw):
            return raw
        return self.text()

    def head(self, encoding: str | None = None) -> bytes:
        """Return the start of the text, enough to tell its format."""
        if isinstance(self.raw, bytes) or b"\0" in self.raw[:4096] or self.kind != "text":
            return self.text(encoding)[:_START_BYTES]
        return self.raw[:_START_BYTES].removeprefix(codecs.BOM_UTF8).replace(b"\r", b"\n")

    def _as_utf8(self, encoding: str | None) -> bytes:
        content = self.content
        for mark, marked in _MARKS:
            if content.startswith(mark):
                return self._recode(content[len(mark) :], marked)
        if encoding is not None:
            return self._recode(content, encoding)
        head = content[:4096]
        for offset, unmarked in ((1, "UTF-16-LE"), (0, "UTF-16-BE")):
            if head[offset::2].count(0) > len(head) // 4:
                return self._recode(content, unmarked)
        if content.isascii():
            return content
        try:
            content.decode()
        except UnicodeDecodeError:
            repaired = content.decode(errors="replace")
            unsound = repaired.count("\ufffd")
            if len(repaired) - len(repaired.encode("ascii", "ignore")) >= 2 * unsound:
                # Mostly sound UTF-8: another code page would garble every other label.
                return self._recode(content, "UTF-8")
            code_page, note = find_code_page(content)
            self.notes.append(note)
            return self._recode(content, code_page)
        return content

    def _recode(self, content: bytes, encoding: str) -> bytes:
        try:
            return content.decode(encoding).encode()
        except LookupError:
            raise ValueError(f"there is no text encoding called {encoding!r}") from None
        except UnicodeError as error:
            before = content[: getattr(error, "start", 0)].decode(encoding, "replace")
            raise FileFormatError(
                self.file,
                f"damaged, or not {encoding} text; save it as UTF-8 or name its encoding",
                max(before.count("\n"), before.count("\r")) + 1,
            ) from None


def open_source(path: FilePath | Source) -> Source:
    """Read a file whole, and unpack it if it is gzip, bzip2 or xz, whatever its name."""
    if isinstance(path, Source):
        return path
    location = Path(path).expanduser()
    if location.stat().st_size > MAX_BYTES:
        raise FileFormatError(path, f"it is over the limit of {MAX_BYTES // 2**30} GiB")
    stored = _map_or_read(location)
    return _as_source(str(path), stored, len(stored))


def open_content(path: FilePath) -> Source:
    """Like `open_source`, but take a folder too, and the one file in a zip archive for itself."""
    if Path(path).expanduser().is_dir():
        return Source(str(path), b"", 0)
    source = open_source(path)
    if source.kind == "zip" and source.suffix != ".npz" and not source.is_workbook:
        members = members_of(source)
        if len(members) == 1 and not next(iter(members)).endswith(".npy"):
            return members.popitem()[1]()
    return source


def members_of(source: Source) -> dict[str, Callable[[], Source]]:
    """Return a way to open each file of a folder or a zip archive, by name. Hidden ones are not."""

    def unzip(name: str) -> Source:
        with parsing(source.file, "a zip archive"):
            content = source.archive.read(name)
        return _as_source(f"{source.file}/{name}", content, source.stored_bytes)

    members: dict[str, Callable[[], Source]]
    if source.kind == "folder":
        folder = Path(source.file).expanduser()
        files = [file for file in folder.iterdir() if file.is_file()] or folder.glob("*/*")
        members = {
            file.relative_to(folder).as_posix(): partial(open_source, file)
            for file in files
            if file.is_file()
        }
    else:
        check_zip(source.file, source.archive, source.stored_bytes)
        members = {name: partial(unzip, name) for name in source.archive.namelist()}
    # Those are folders, and what macOS, Office and Spark leave behind.
    hidden = re.compile(r"/$|(^|/)(\.[^./]|__MACOSX|~\$|_SUCCESS|_(common_)?metadata$)")
    return {name: members[name] for name in sorted(members) if not hidden.search(name)}


def _as_source(file: str, content: Text, stored_bytes: int) -> Source:
    for signature, opener, what in _PACKINGS:
        if re.match(signature, content[:HEAD_BYTES]):
            with parsing(file, what), opener(io.BytesIO(content[:])) as stream:
                content = _unpack(file, stream, stored_bytes)
    if not content:
        raise FileFormatError(file, "the file is empty")
    if refusal := why_unread(content[:HEAD_BYTES]):
        raise FileFormatError(file, refusal)
    return Source(file, content, stored_bytes)


def arrow_input(content: Text | memoryview) -> Any:
    """Return bytes as a stream for Arrow's readers, in Arrow's own memory unless they are many.

    Its threads let go of their input late. If that is Python's memory and Python is ending by then,
    the process aborts. Many bytes take long enough to convert, and are dear to copy.
    """
    import pyarrow

    if len(content) > _COPIED_BYTES:
        return pyarrow.BufferReader(pyarrow.py_buffer(content))
    copy = pyarrow.allocate_buffer(len(content))
    memoryview(copy).cast("B")[:] = content
    return pyarrow.BufferReader(copy)


def _map_or_read(location: Path) -> Text:
    with open(location, "rb") as stream:
        if location.stat().st_size >= MAP_FROM_BYTES:
            with suppress(OSError):
                return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
        return stream.read()


def _is_utf8(text: Text) -> bool:
    import pyarrow

    ends = pyarrow.array([0, len(text)], pyarrow.int64()).buffers()[1]
    buffers = [None, ends, pyarrow.py_buffer(text)]
    try:
        pyarrow.Array.from_buffers(pyarrow.large_string(), 1, buffers).validate(full=True)
    except pyarrow.ArrowInvalid:
        return False
    return True


def _unpack(file: str, stream: Any, stored_bytes: int) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        check_expansion(file, stored_bytes, content.tell())
    return content.getvalue()
