"""`tsarm serve --config`: a TOML file whose keys are the command's flags."""

import argparse
import difflib
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tsarm.formats.text import toml_table
from tsarm.model.errors import InputError
from tsarm.model.file_version import require_version

VERSION = 1


def with_config(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line, with the file's settings as the defaults."""
    given = parser.parse_args(argv)
    (commands,) = (a.choices for a in parser._actions if isinstance(a.choices, dict))
    command = commands[given.command]
    actions = {a.dest: a for a in command._actions if a.dest not in ("help", "config", "check")}
    try:
        table = _table(given.config)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{given.config}: {error}") from None
    settings, faults = {}, []
    for key, value in table.items():
        try:
            if (action := actions.get(key.replace("-", "_"))) is None:
                near = difflib.get_close_matches(key, actions, 1)
                advice = f"did you mean {near[0]}?" if near else "see tsarm serve --help"
                raise ValueError(f"there is no setting {key!r}; {advice}")
            settings[action.dest] = _converted(action, value, given.config.parent)
        except (ValueError, RecursionError) as error:
            faults.append(str(error))
    if {"position", "llh"} <= settings.keys():
        faults.append("it sets both position and llh; keep one")
    if faults:
        raise InputError("\n".join(f"{given.config}: {fault}" for fault in faults))
    if given.position or given.llh:
        settings |= {"position": None, "llh": None}
    settings |= {"nav": None} if given.nav else {}
    command.set_defaults(**settings)
    return parser.parse_args(argv)


def _table(path: Path) -> dict[str, Any]:
    table = toml_table(path, "a file of settings")
    require_version(table.pop("version", VERSION), VERSION)
    return table


def _converted(action: argparse.Action, value: object, folder: Path) -> object:
    """As the flag would give it. A relative path starts from the file's folder."""
    if (action.nargs == 0) != isinstance(value, bool) or isinstance(value, dict):
        kind = "true or false" if action.nargs == 0 else "text or a number"
        raise ValueError(f"{action.dest} must be {kind}, not {value!r}")
    if action.nargs == 0:
        return value
    items = [*map(str, value if isinstance(value, list) else [value])]
    if any("\0" in item for item in items):
        raise ValueError(f"{action.dest} holds a zero byte")
    if action.dest == "nav":
        return [folder / item for item in items]
    text = (
        shlex.join(items)
        if action.dest == "on_change" and isinstance(value, list)
        else ",".join(items)
    )
    if action.choices and text not in action.choices:
        raise ValueError(f"{action.dest} must be one of {', '.join(action.choices)}, not {text!r}")
    try:
        found = action.type(text) if callable(action.type) else text
    except (argparse.ArgumentTypeError, ValueError) as error:
        raise ValueError(f"{action.dest}: {error}") from None
    return folder / found if isinstance(found, Path) and text != "-" else found
