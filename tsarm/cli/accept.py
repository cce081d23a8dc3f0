"""`tsarm accept`."""

import sys
from argparse import Namespace

from tsarm.cli.main import CHECK_FAILED, DONE, printable, warn
from tsarm.service.outputs.advice import before_accept
from tsarm.service.outputs.control import ask


def main(arguments: Namespace) -> int:
    """Have the service take the receiver's present time as true."""
    if warning := before_accept(ask(arguments.control, "status")):
        warn(warning)
        if not (arguments.yes or arguments.vouch or _is_confirmed()):
            print("nothing was accepted")
            return CHECK_FAILED
    print(printable(ask(arguments.control, "vouch" if arguments.vouch else "accept")["message"]))
    return DONE


def _is_confirmed() -> bool:
    """Only someone who can see the question and answer it is asked."""
    if not all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr)):
        return True
    print("Accept it all the same? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
