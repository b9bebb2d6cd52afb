"""A check of the structure of MATLAB files up to version 7.

SciPy's compiled reader trusts the types and sizes that a file states: damage can crash the
process or exhaust its memory. So the elements are walked here first, in the order it reads them.
"""

import io
import math
import struct
import zlib
from collections.abc import Collection

from ..._errors import FileFormatError
from ..._limits import MAX_BYTES, check_expansion
from .._source import Source

_HEADER_BYTES = 128
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_TEXT_TYPES = (*_NUMBER_BYTES, 16, 17, 18)
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800
_MAX_DEPTH = 40


def checked_content(source: Source) -> bytes:
    """Return the file uncompressed, or raise an error if its structure is not sound."""
    content = memoryview(source.content)
    order = "<" if content[126:128] == b"IM" else ">"
    parts, position, total = [bytes(content[:_HEADER_BYTES])], _HEADER_BYTES, 0
    while position < len(content):
        kind, size = struct.unpack_from(order + "II", content, position)
        variable = content[position : position + 8 + size]
        if len(variable) < 8 + size:
            raise ValueError("it is cut short")
        if kind == _COMPRESSED:
            variable = _inflate(source, variable[8:], total)
        _Walker(source.file, variable, order).matrix(depth=0)
        parts += [struct.pack(order + "II", _MATRIX, len(variable) - 8), variable[8:]]  # type: ignore[list-item]
        position, total = position + 8 + size, total + len(variable)
    return b"".join(parts)


def _inflate(source: Source, packed: memoryview, so_far: int) -> memoryview:
    inflater, unpacked = zlib.decompressobj(), io.BytesIO()
    for start in range(0, len(packed), 2**16):
        unpacked.write(inflater.decompress(packed[start : start + 2**16]))
        check_expansion(source.file, source.stored_bytes, so_far + unpacked.tell())
    return unpacked.getbuffer()


class _Walker:
    def __init__(self, file: str, content: memoryview, order: str) -> None:
        self.file, self.content, self.order, self.position = file, content, order, 0

    def matrix(self, depth: int) -> None:
        kind, size = self._words()
        if kind != _MATRIX or depth > _MAX_DEPTH or (size == 0 and depth == 0):
            raise ValueError("an array was expected")
        if size == 0:
            return
        self._words()
        flags = self._words()[0]
        category, parts = flags & 0xFF, 2 if flags & _COMPLEX_FLAG else 1
        if category == _OPAQUE:
            for _ in range(3):
                self._element(_TEXT_TYPES)
            self.matrix(depth + 1)
            return
        shape = self._integers()
        count = math.prod(shape)
        self._element(_TEXT_TYPES)
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError(f"an array has the shape {shape}")
        if category != _SPARSE and 8 * math.prod(filter(None, shape)) > MAX_BYTES:
            raise FileFormatError(
                self.file,
                f"an array of shape {shape} is over the limit of {MAX_BYTES // 2**30} GiB",
            )

        if category in (_CELL, _STRUCT, _OBJECT, _FUNCTION):
            for _ in range(self._count_children(category, count)):
                self.matrix(depth + 1)
        elif category == _CHAR:
            if count > max(len(self._element(_TEXT_TYPES)[1]), 1000):
                raise ValueError("a text is shorter than it states")
        elif category == _SPARSE:
            for _ in range(2 + parts):
                self._element(_NUMBER_BYTES)
        elif 6 <= category <= 15:
            for _ in range(parts):
                kind, data = self._element(_NUMBER_BYTES)
                if len(data) != count * _NUMBER_BYTES[kind]:
                    raise ValueError(f"an array does not fill its shape {shape}")
        else:
            raise ValueError(f"an array is of the unknown class {category}")

    def _count_children(self, category: int, count: int) -> int:
        if category == _FUNCTION:
            return 1
        if count > len(self.content):
            raise ValueError("an array has fewer items than it states")
        if category == _CELL:
            return count
        if category == _OBJECT:
            self._element(_TEXT_TYPES)
        (name_length,) = self._integers()
        if name_length < 1:
            raise ValueError("the names of a structure have no length")
        return count * (len(self._element(_TEXT_TYPES)[1]) // name_length)

    def _words(self) -> tuple[int, int]:
        self.position += 8
        return struct.unpack_from(self.order + "II", self.content, self.position - 8)

    def _integers(self) -> tuple[int, ...]:
        data = self._element((5, 6))[1]
        return struct.unpack(f"{self.order}{len(data) // 4}i", data)

    def _element(self, kinds: Collection[int]) -> tuple[int, memoryview]:
        kind, size = self._words()
        if kind >> 16:  # Up to four bytes share the eight of their tag.
            kind, size = kind & 0xFFFF, kind >> 16
            data = self.content[self.position - 4 : self.position][:size]
        else:
            data = self.content[self.position : self.position + size]
            self.position += -(-size // 8) * 8
        if kind not in kinds or len(data) != size:
            raise ValueError("an element has an unknown type or is cut short")
        return kind, data
