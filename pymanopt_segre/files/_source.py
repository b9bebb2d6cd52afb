"""A file's bytes, unpacked, and its text in one encoding with one line end."""

import codecs
import gzip
import io
import mmap
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePath

from .._errors import FileFormatError, FilePath, parsing
from .._limits import MAX_BYTES, check_expansion
from ._encodings import find_code_page

Text = bytes | mmap.mmap

MAP_FROM_BYTES = 2**24
_HEAD_BYTES = 2**20
_CHUNK = 2**24
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)
_SIGNATURES = (
    (b"\x93NUMPY", "npy"),
    (b"PK\x03\x04", "zip"),
    (b"PK\x05\x06", "zip"),
    (b"PAR1\x15", "parquet"),
    (b"\xd0\xcf\x11\xe0", "xls"),
    (b"\x89HDF", "mat"),
)


@dataclass
class Source:
    """The content of a file, and notes for the user on how it was read."""

    file: str
    raw: Text = field(repr=False)
    stored_bytes: int
    notes: list[str] = field(default_factory=list)
    _decoded: bool = False

    @property
    def content(self) -> bytes:
        """All the bytes."""
        self.raw = self.raw[:]
        return self.raw

    @property
    def suffix(self) -> str:
        """The ending of the name in lower case, not counting `.gz`."""
        return PurePath(self.file.lower().removesuffix(".gz")).suffix

    @property
    def kind(self) -> str:
        """What the first bytes show: npy, zip, parquet, xls, mat or text."""
        for signature, kind in _SIGNATURES:
            if self.raw[: len(signature)] == signature:
                return kind
        if self.raw[124:128] in (b"\0\1IM", b"\0\2IM", b"\1\0MI", b"\2\0MI"):
            return "mat"
        return "text"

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
        if self.kind == "xls":
            raise FileFormatError(
                self.file, "old or encrypted Excel workbooks are not read; save it as .xlsx or CSV"
            )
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
        raw, head = self.raw, self.raw[:_HEAD_BYTES].rstrip(b"\r")
        if isinstance(raw, bytes) or encoding is not None or self.kind != "text":
            return self.text(encoding)
        plain = head.count(b"\r") == head.count(b"\r\n") and not head.startswith(codecs.BOM_UTF8)
        if plain and raw[-1:] != b"\x1a" and raw.find(b"\0") < 0 and _is_utf8(raw):
            return raw
        return self.text()

    def head(self, encoding: str | None = None) -> bytes:
        """Return the start of the text, enough to tell its format."""
        if isinstance(self.raw, bytes) or b"\0" in self.raw[:4096] or self.kind != "text":
            return self.text(encoding)[:_HEAD_BYTES]
        return self.raw[:_HEAD_BYTES].removeprefix(codecs.BOM_UTF8).replace(b"\r", b"\n")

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
    """Read a file whole, and unpack it if it is gzipped, whatever its name."""
    if isinstance(path, Source):
        return path
    location = Path(path).expanduser()
    if location.stat().st_size > MAX_BYTES:
        raise FileFormatError(path, f"it is over the limit of {MAX_BYTES // 2**30} GiB")
    stored = _map_or_read(location)
    content = _gunzip(path, stored[:]) if stored[:2] == b"\x1f\x8b" else stored
    if not content:
        raise FileFormatError(path, "the file is empty")
    return Source(str(path), content, len(stored))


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


def _gunzip(path: FilePath, stored: bytes) -> bytes:
    content = io.BytesIO()
    with parsing(path, "a gzip file"), gzip.open(io.BytesIO(stored)) as stream:
        while chunk := stream.read(_CHUNK):
            content.write(chunk)
            check_expansion(path, len(stored), content.tell())
    return content.getvalue()
