"""MkDocs hooks for the pages that are made from files outside docs/."""

import re
import shutil
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

import tsarm

TOP = Path(__file__).parent.parent
_HEADERS = ("include/tsarm.h", "ubx/tsarm_ubx.h")
_LINKS = {
    "docs/": "",
    "CHANGELOG.md": "changelog.md",
    "LICENSE": "licence.md",
    "NOTICE": "notice.md",
}
_FIRST_NAMES = ("Tracker", "Settings", "Epochs", "Result", "read_recording", "generate", "verify")
_installed = tempfile.TemporaryDirectory()


@event_priority(100)  # before mkdocstrings reads its settings
def on_config(config: MkDocsConfig) -> None:
    """Show mkdocstrings the sources as they lie once installed."""
    package = Path(_installed.name, "tsarm")
    shutil.copytree(TOP / "tsarm", package, dirs_exist_ok=True)
    for name in ("model", "codegen", "bindings"):
        shutil.copytree(TOP / name, package / name, dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config["handlers"]["python"]["paths"] = [_installed.name]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages."""
    readme = (TOP / "README.md").read_text()
    for old, new in _LINKS.items():
        readme = readme.replace(f"]({old}", f"]({new}")
    names = dict.fromkeys([*_FIRST_NAMES, *tsarm.__all__])
    pages = {
        "index.md": readme,
        "changelog.md": (TOP / "CHANGELOG.md").read_text().replace("](docs/", "]("),
        "licence.md": f"# Licence\n\n```text\n{(TOP / 'LICENSE').read_text()}```",
        "notice.md": f"# Notice\n\n```text\n{(TOP / 'NOTICE').read_text()}```",
        "python-api.md": "\n\n".join(["# Python API", *(f"::: tsarm.{n}" for n in names)]),
        "c-api.md": "\n\n".join(["# C API", *(part for h in _HEADERS for part in _c_api(h))]),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))


def _c_api(header: str) -> Iterator[str]:
    """A header's opening comment, and then each declaration under its name and its comment."""
    text = (TOP / "codegen/runtime" / header).read_text()
    yield f"## {Path(header).name}"
    yield _split(text)[0]
    interface = text.split("/* BEGIN INTERFACE */")[1].split("/* END INTERFACE */")[0]
    for paragraph in re.split(r"\n\n(?=\S)", interface.strip()):
        comment, code = _split(paragraph)
        if re.search("Private|Nothing in it is interface", comment):
            code = re.sub(r"(?s)\{.*\}", "{ ... }", code)
        bare = re.sub(r"(?s)/\*.*?\*/", "", code)
        names = re.findall(r"(\w+)\(", bare) or re.findall(r"(\w+);\s*$", bare)
        yield f"### `{', '.join(names or re.findall(r'TSARM_[A-Z_]+', bare))}`"
        yield comment
        yield f"```c\n{code}\n```"


def _split(text: str) -> tuple[str, str]:
    """The opening comment as Markdown, and what follows it."""
    if not text.startswith("/*"):
        return "", text
    comment, code = text.removeprefix("/*").split("*/", 1)
    return textwrap.dedent(re.sub(r"(?m)^ \*", "", comment)).replace("<", "&lt;"), code.strip()
