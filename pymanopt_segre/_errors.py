"""The errors that every layer which touches a file shares."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

FilePath = str | os.PathLike[str]

INSTALL_APP = 'run pip install ".[app]" in the pymanopt-segre checkout'


class FileFormatError(ValueError):
    """A file is damaged, ambiguous, too large or not what was asked for.

    Attributes:
        file: The path of the file.
        line: The line, or a workbook's row, from 1. None if the fault has no one place.
        cause: What is wrong and, where there is one, the remedy.
    """

    def __init__(self, file: FilePath, cause: str, line: int | None = None) -> None:
        self.file, self.cause, self.line = os.fspath(file), cause, line
        super().__init__(self.file, cause, line)

    def __str__(self) -> str:
        place = self.file if self.line is None else f"{self.file}, line {self.line}"
        return f"{place}: {self.cause}"


@contextmanager
def parsing(file: FilePath, what: str) -> Iterator[None]:
    """Report as our error whatever a library raises on a file; parsers raise all kinds."""
    try:
        yield
    except (FileFormatError, ImportError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise FileFormatError(file, f"damaged, or not {what} ({detail})") from error


@contextmanager
def blaming(file: FilePath) -> Iterator[None]:
    """Name the file when a check of the arrays that came from it fails."""
    try:
        yield
    except FileFormatError:
        raise
    except (TypeError, ValueError) as error:
        raise FileFormatError(file, str(error)) from error


@contextmanager
def needing_extra(purpose: str) -> Iterator[None]:
    """Say how to install the `app` extra, if an import in the block fails for lack of it."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "a package").partition(".")[0]
        raise ModuleNotFoundError(
            f"{purpose} needs {package}: {INSTALL_APP}", name=package
        ) from None


def import_extra(module: str, purpose: str) -> Any:
    """Import a module that needs the `app` extra, or say how to install that."""
    with needing_extra(purpose):
        return import_module(module)


def quoted(text: object, limit: int = 40) -> str:
    """Show a piece of someone's file in a message: short, and with control characters escaped."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[:limit] + "…")


def listed(names: Any, limit: int = 12) -> str:
    """Show the first few of several names in a message."""
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:limit]) + (", …" if len(shown) > limit else "")
