"""Telling the code page of text that is not Unicode."""

import re

from .._errors import import_extra
from .._warnings import Doubt

WESTERN = "Windows-1252"
# Those that laboratories' and offices' programs write. With more, short texts go astray.
_CODE_PAGES = (
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp866", "koi8-r", "cp874", "cp932", "euc-jp", "gb18030", "big5", "cp949"),
)
_SAMPLE_BYTES = 2**16
# Western words have an accent or two. Other scripts, so misread, give runs of them, and the
# letters of Central Europe become signs in the middle of a word.
_GARBLED = re.compile(r"[^\0-\x7f]{3,}|[£¥¹³¿ŒŸ¯][a-zà-ÿ]|[ƒ‚†‡ˆ‹\ufffd]")


def find_code_page(content: bytes) -> tuple[str, str]:
    """Return the likeliest encoding, and a note that says so."""
    start = max(_first_beyond_ascii(content) - 100, 0)
    lines = content[start : start + 16 * _SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())[:_SAMPLE_BYTES]
    western = sample.decode(WESTERN, "replace")
    garbled = sum(map(len, _GARBLED.findall(western)))
    if 4 * garbled >= len(western) - len(western.encode("ascii", "ignore")):
        chardet = import_extra("chardet", "telling the encoding of this text")
        for guess in chardet.detect_all(sample, True, include_encodings=_CODE_PAGES):
            if (name := guess["encoding"]) and _decodes(content, name):
                example = _example(sample.decode(name, "ignore"))
                return name, Doubt(
                    f"The text is not UTF-8, and was read as {name}, as in {example!r}; "
                    "the option encoding names another."
                )
    return WESTERN, f"The text is not UTF-8, and was read as {WESTERN}."


def _first_beyond_ascii(content: bytes) -> int:
    found = re.search(rb"[\x80-\xff]", content)
    return found.start() if found else 0


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def _example(text: str) -> str:
    found = re.search(r"\w{0,10}[^\0-\x7f]\w{0,10}", text)
    return found[0] if found else ""
