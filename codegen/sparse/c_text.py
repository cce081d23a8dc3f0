"""Lays out generated C."""

import re
import textwrap
from collections.abc import Iterable

_WIDTH = 100


def comment(text: str) -> str:
    """As one statement."""
    return f"/* {text} */"


def block(head: str, body: Iterable[str]) -> list[str]:
    """Statements in braces."""
    return [f"{head} {{", *(line and f"    {line}" for line in body), "}"]


def function(head: str, body: Iterable[str]) -> list[str]:
    """A definition, with the blank line before it."""
    return ["", head, "{", *block("", body)[1:]]


def loop(steps: range, body: Iterable[str]) -> list[str]:
    """Over `l`, forwards or backwards."""
    test = f"l < {steps.stop}; ++l" if steps.step > 0 else f"l >= {steps[-1]}; --l"
    return block(f"for (int l = {steps.start}; {test})", body)


def only(steps: range, every: range, body: list[str]) -> list[str]:
    """In a loop over `every` step, statements for some of them."""
    tests = [f"l >= {steps.start}"] * (steps.start > every.start)
    tests += [f"l < {steps.stop}"] * (steps.stop < every.stop)
    return block(f"if ({' && '.join(tests)})", body) if tests else body


def file(lines: Iterable[str]) -> str:
    """Breaks long lines at a space outside any index or assignment."""
    texts = []
    for line in lines:
        indent = line[: len(line) - len(line.lstrip())]
        indent += " * " if line.lstrip().startswith("/*") else "    "
        whole = re.sub(r"\[[^]]*\]| = ", lambda part: part[0].replace(" ", "~"), line)
        breaks = {"break_long_words": False, "break_on_hyphens": False}
        texts.append(textwrap.fill(whole, _WIDTH, subsequent_indent=indent, **breaks))  # type: ignore[arg-type]
    return "\n".join(texts).replace("~", " ") + "\n"
