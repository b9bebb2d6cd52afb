"""What the other packages may use of `cluster`."""

from ._distribute import load

__all__ = ["load"]
