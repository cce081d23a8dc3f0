"""The public surface, one promise on each line. Run this file to store the new ones."""

import dataclasses
import enum
import inspect
import re

from helpers import TOP

import tsarm
from tsarm.cli.parser import make_parser
from tsarm.formats import output_csv, residual_csv
from tsarm.model import epoch, result
from tsarm.sim import scenarios


def call(name, function):
    def shown(parameter):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        # The default oscillator is promised by the three numbers that it starts from.
        default = re.sub(r", max_jump_mps=.*?\)", ")", default)
        keyword = "keyword " * (parameter.kind == parameter.KEYWORD_ONLY)
        return (
            keyword + "*" * (parameter.kind == parameter.VAR_POSITIONAL) + parameter.name + default
        )

    return f"{name}({', '.join(map(shown, inspect.signature(function).parameters.values()))})"


def python():
    for name in tsarm.__all__:
        thing = getattr(tsarm, name)
        if isinstance(thing, enum.EnumType):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield f"{name} is {', '.join(base.__name__ for base in thing.__bases__)}"
        else:
            yield call(name, thing)
        if inspect.isclass(thing) and not isinstance(thing, enum.EnumType):
            fields = dataclasses.is_dataclass(thing) and thing.__dataclass_fields__
            ours = (base for base in thing.__mro__ if base.__module__.startswith("tsarm"))
            members = {member for base in ours for member in vars(base)}
            for member in sorted(members - {*(fields or getattr(thing, "_fields", ()))}):
                if not member.startswith("_"):
                    value = getattr(thing, member)
                    yield call(f"{name}.{member}", value) if callable(value) else f"{name}.{member}"
    for name, module in (("EPOCH", epoch), ("RESIDUAL", epoch), ("RESULT", result)):
        layout = getattr(module, name)
        yield f"{name} rows: {', '.join(f'{key} {layout[key]}' for key in layout.names)}"


def command_line():
    (commands,) = (a.choices for a in make_parser()._actions if isinstance(a.choices, dict))
    for name, parser in commands.items():
        for action in parser._actions[1:]:
            choices = f" {'|'.join(action.choices)}" if action.choices else ""
            needed = " (required)" * (action.required and action.nargs != "*")
            flag = " ".join(action.option_strings) or action.metavar
            yield f"tsarm {name} {flag}{choices}{needed}"
    yield from (f"--attack {name}" for name in scenarios.names())


def c_headers():
    """tsarm_host.h is private, but it is how the bindings call a tree that a user has stored."""
    public = "include/tsarm.h", "include/tsarm_signs.h", "include/tsarm_motion.h", "ubx/tsarm_ubx.h"
    for header in (*public, "host/tsarm_host.h"):
        text = (TOP / "codegen/runtime" / header).read_text()
        (text,) = re.findall(r"(?s)BEGIN INTERFACE \*/(.*)/\* END INTERFACE", text)
        text = re.sub(r"(?s)typedef struct \{[^{]*\} tsarm_ubx_(long_)?t;", "", text)  # private
        text = " ".join(re.sub(r"(?s)/\*.*?\*/", "", text).split())
        yield from (found.strip() for found in re.findall(r"(?:[^{;]|\{.*?\})+;", text))


def surface():
    tables = [f"writes {output_csv.HEADER.strip()}", f"reads {','.join(residual_csv.COLUMNS)}"]
    return [*python(), *command_line(), *c_headers(), *tables]


def keeps(new, old):
    """Whether `new` is `old` with more at its end: optional parameters, fields or columns."""
    if old == f"{new} (required)":
        return True
    start, end = re.fullmatch(r"(.*?)( \} \w+;|\)|)", old).groups()
    if not (new.startswith(start) and new.endswith(end)):
        return False
    added = new[len(start) : len(new) - len(end)]
    if end == ")":
        return all("=" in parameter for parameter in added.split(", ")[1:]) and added[:2] == ", "
    return added[:1] in (",", "|") or (start.endswith(";") and bool(end))


if __name__ == "__main__":
    path = TOP / "tests/stored/surface.txt"
    promised = path.read_text().splitlines()
    path.write_text("".join(f"{line}\n" for line in dict.fromkeys([*promised, *surface()])))
