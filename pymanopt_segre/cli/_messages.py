"""What the command prints. Text from a file never reaches the terminal as control codes."""

import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import click

# The exit status after Ctrl-C, by the custom of shells.
INTERRUPTED = 130


def printable(text: object) -> str:
    """Return one line in which control characters are spelled out."""
    return "".join(
        character if character.isprintable() else repr(character)[1:-1] for character in str(text)
    )


def say(text: object = "", *, error: bool = False) -> None:
    """Print one line, even where the stream's encoding lacks some of its characters."""
    encoding = getattr(sys.stderr if error else sys.stdout, "encoding", None) or "utf-8"
    click.echo(printable(text).encode(encoding, "replace").decode(encoding), err=error)


def complain(message: str) -> None:
    """Print one line on standard error."""
    say("segre: " + " ".join(part.strip() for part in message.splitlines()), error=True)


def print_summary(rows: Iterable[tuple[str, object]]) -> None:
    """Print `(heading, text)` pairs as two aligned columns."""
    pairs = list(rows)
    width = max(len(heading) for heading, _ in pairs)
    for heading, text in pairs:
        say(f"{heading:<{width}}  {text}")


def print_json(summary: Mapping[str, Any]) -> None:
    """Print strict JSON: NumPy's types and paths become plain ones, and NaN becomes null."""
    click.echo(json.dumps(_strict(summary), indent=2, default=str, allow_nan=False))


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
