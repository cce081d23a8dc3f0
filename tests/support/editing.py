"""Copies of the package, as a researcher would edit it or as an earlier release had it."""

import os
import shutil
import subprocess
import sys

from helpers import TOP

PARTS = ("model", "codegen", "bindings", "firmware_harness")


class Package:
    """The sources of `checkout`, laid out in `folder` as they are once installed."""

    def __init__(self, folder, checkout=TOP):
        self.folder = folder
        shutil.copytree(checkout / "tsarm", folder / "tsarm")
        for part in PARTS:
            shutil.copytree(checkout / part, folder / "tsarm" / part)

    def edit_qp(self, *pairs):
        path = self.folder / "tsarm/model/qp.py"
        for old, new in pairs:
            assert path.read_text().count(old) == 1, old
            path.write_text(path.read_text().replace(old, new))
        return self

    def python(self, *arguments):
        """Gives the exit status, and all that was printed."""
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.folder)},
            capture_output=True,
            text=True,
        )
        return done.returncode, done.stdout + done.stderr

    def tsarm(self, *arguments):
        return self.python("-m", "tsarm", *arguments)
