"""What the first bytes of a file show it to be."""

import re

_KINDS = (
    (b"\x93NUMPY", "npy"),
    (b"PK\x03\x04", "zip"),
    (b"PK\x05\x06", "zip"),
    (b"PAR1\x15", "parquet"),
    (b"\x89HDF", "hdf5"),
    (b"CDF\x01", "netcdf"),
    (b"CDF\x02", "netcdf"),
)
_MATLAB_VERSIONS = (b"\0\1IM", b"\0\2IM", b"\1\0MI", b"\2\0MI")

_AS_TABLE, _AS_ARRAY = "save it as CSV, .xlsx or Parquet", "save it as NetCDF 4 or .npy"
# Formats that are refused by name, with what to do about each.
_UNREAD = (
    (rb"\xd0\xcf\x11\xe0", "old or encrypted Excel workbooks", "save it as .xlsx or CSV"),
    (rb"PK.{28}mimetypeapplication/vnd\.oasis", "OpenDocument files", "save it as .xlsx or CSV"),
    (rb"7z\xbc\xaf", "7z archives", "unpack it"),
    (rb"Rar!\x1a", "RAR archives", "unpack it"),
    (rb"\x28\xb5\x2f\xfd", "Zstandard files", "unpack it"),
    (rb".{257}ustar[\0 ]", "tar archives", "unpack it, and give the folder"),
    (rb"ARROW1\0|FEA1", "Feather and Arrow files", _AS_TABLE),
    (rb"SQLite format 3\0", "SQLite databases", _AS_TABLE),
    (rb"\x80[\x02-\x05]", "Python pickles, which can run code,", _AS_TABLE),
    (rb"RD[AX][23]\n|X\n\0\0\0", "R's data files", _AS_TABLE),
    (rb"\$FL[23]@", "SPSS files", _AS_TABLE),
    (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0", "Stata files", _AS_TABLE),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "SAS files", _AS_TABLE),
    (rb"CDF\x05", "NetCDF files of the kind CDF-5", _AS_ARRAY),
    (rb"\x0e\x03\x13\x01", "HDF4 files", _AS_ARRAY),
    (rb"GRIB...[\x01\x02]", "GRIB files", _AS_ARRAY),
    (rb"SIMPLE  =", "FITS files", _AS_ARRAY),
    (rb"II\*\0|MM\0\*|\x89PNG|\xff\xd8\xff", "images (TIFF, PNG, JPEG)", _AS_ARRAY),
    (rb"%PDF-", "PDF documents", _AS_TABLE),
    (rb'\s*(\[\s*[\[{]|\{\s*")', "JSON files", _AS_TABLE),
    (rb"(?i)\s*<(\?xml|!doctype|html)", "XML and HTML files", _AS_TABLE),
)
HEAD_BYTES = 512


def kind_of(head: bytes) -> str:
    """Return npy, zip, parquet, hdf5, netcdf or mat; otherwise text."""
    if head[124:128] in _MATLAB_VERSIONS:
        return "mat"
    return next((kind for signature, kind in _KINDS if head.startswith(signature)), "text")


def why_unread(head: bytes) -> str | None:
    """Return the refusal of a format that is known but not read."""
    for signature, name, remedy in _UNREAD:
        if re.match(signature, head, re.DOTALL):
            return f"{name} are not read; {remedy}"
    return None
