"""Writes the constants that are stated in Python as C headers, each under its reason."""

import ast
import inspect
import itertools
import textwrap
from collections.abc import Iterator
from types import ModuleType

_WIDTH = 97  # leaves room to close a comment


def documented(module: ModuleType) -> Iterator[tuple[str, str]]:
    """The name and docstring of each constant of `module` that has one."""
    for statement, following in itertools.pairwise(ast.parse(inspect.getsource(module)).body):
        match statement, following:
            case ast.Assign([ast.Name(name)]), ast.Expr(ast.Constant(str(reason))):
                yield name, reason


def header(guard: str, *modules: ModuleType) -> str:
    """A number becomes a macro. A tuple becomes a compound literal, which C can index."""
    origins = " and ".join(module.__name__ for module in modules)
    lines = [_comment(f"Generated from {origins}."), f"#ifndef {guard}", f"#define {guard}"]
    for module in modules:
        for name, reason in documented(module):
            lines += ["", _comment(reason), f"#define {name} {_literal(getattr(module, name))}"]
    return "\n".join([*lines, "", "#endif", ""])


def _comment(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="/* ", subsequent_indent=" * ") + " */"


def _literal(value: float | tuple[float, ...]) -> str:
    if not isinstance(value, tuple):
        return f"({value!r})" if value < 0 else repr(value)
    kind = "int" if all(isinstance(part, int) for part in value) else "double"
    return f"((const {kind}[]){{{', '.join(map(repr, value))}}})"
