"""The group of subcommands, and the one place where a fault becomes a line of text."""

import os
import sys
import warnings
from collections.abc import Sequence

import click

from .. import __version__
from .._errors import INSTALL_APP
from .._warnings import FitWarning, ReadWarning
from . import _complete, _demo, _fluorescence, _impute, _predict, _recommend
from ._output import INTERRUPTED, complain

_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100, "show_default": True}
_EXAMPLES = """\b
Examples:
  segre demo
  segre impute sensors.csv --out filled
  segre complete measurements.csv --out results
  segre predict results/model.npz cells.csv
  segre complete --help
"""


@click.group(
    # Their modules import NumPy and the rest only inside functions, so that help comes at once.
    commands=[
        *(module.command for module in (_complete, _demo, _impute, _predict, _recommend)),
        _fluorescence.unmix_command,
        _fluorescence.next_command,
    ],
    epilog=_EXAMPLES,
    context_settings=_SETTINGS,
)
@click.version_option(__version__, prog_name="segre")
def _segre() -> None:
    """Fill the gaps in a table, map or tensor, or find the components in it."""


def run(arguments: Sequence[str] | None) -> int:
    """Run a subcommand and return the exit status. SEGRE_DEBUG=1 lets a traceback through."""
    # Arrow's own allocator holds on to memory that NumPy could use again.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    try:
        with warnings.catch_warnings():
            # Each command reports the warnings of its reading and its fit in its own summary.
            warnings.simplefilter("ignore", FitWarning)
            warnings.simplefilter("ignore", ReadWarning)
            # On Windows, click would expand a quoted pattern such as "*PEM.dat" into file names.
            status = _segre.main(
                arguments, prog_name="segre", standalone_mode=False, windows_expand_args=False
            )
        sys.stdout.flush()
        return status if isinstance(status, int) else 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except (click.Abort, KeyboardInterrupt):
        complain("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has had enough, as `head` does; Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("SEGRE_DEBUG"):
            raise
        complain(_describe(error))
        return error.exit_code if isinstance(error, click.ClickException) else 1


def _describe(error: Exception) -> str:
    if isinstance(error, click.UsageError) and error.ctx is not None:
        return f"{error.format_message()} (see {error.ctx.command_path} --help)"
    if isinstance(error, click.ClickException):
        return error.format_message()
    if isinstance(error, ModuleNotFoundError):
        package = (error.name or "a package").partition(".")[0]
        if "pip install" in str(error):
            return str(error)
        return f"this command needs {package}: {INSTALL_APP}"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror if error.filename is None else f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    if isinstance(error, ValueError | TypeError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error} (SEGRE_DEBUG=1 shows where)"
