"""The entry point: picks the command, and turns deliberate errors into exit statuses."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from tsarm.cli.parser import make_parser
from tsarm.model.errors import ConvergenceWarning, SolverError, TsarmError

DONE, CHECK_FAILED, BAD_INPUT, ATTACK_SEEN, NOT_VOUCHED_FOR = range(5)
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as shells report SIGINT and SIGPIPE


def warn(message: str) -> None:
    """Print a warning."""
    tell(f"warning: {message}")


def printable(message: str) -> str:
    """With nothing in it that could steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message)


def tell(message: str) -> None:
    print(f"tsarm: {printable(message)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    arguments = make_parser().parse_args(argv)
    try:
        if getattr(arguments, "config", None):
            arguments = importlib.import_module("tsarm.cli.config").with_config(make_parser(), argv)
        # Each command is imported when chosen, which keeps --help quick.
        command = importlib.import_module(f"tsarm.cli.{arguments.command}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # commands count these themselves
            return int(command.main(arguments))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except TsarmError as error:
        tell(f"error: {error}")
        return CHECK_FAILED if isinstance(error, SolverError) else BAD_INPUT
    except ModuleNotFoundError as error:
        lacking = (error.name or "").partition(".")[0]
        tell(
            f"error: this needs the Python package {lacking}, which is not installed; `pip "
            "install .` in a clone of tsarm installs everything"
        )
        return BAD_INPUT
    except OSError as error:
        tell(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return BAD_INPUT
    except MemoryError as error:
        error.__traceback__ = None  # frees what the command held, so that there is room to print
        tell(
            f"error: {arguments.command} ran out of memory; give it more, or use a shorter "
            "recording or a smaller window"
        )
        return BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
