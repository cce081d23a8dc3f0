"""`tsarm accept`."""

from argparse import Namespace

from tsarm.cli.main import DONE, printable
from tsarm.service.outputs.control import ask


def main(arguments: Namespace) -> int:
    """Have the service take the receiver's present time as true."""
    print(printable(ask(arguments.control, "accept")["message"]))
    return DONE
