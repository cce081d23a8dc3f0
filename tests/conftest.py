import os
import tempfile
from pathlib import Path

import pytest
from helpers import NO_DATA, NO_HISTORY, TOP, data_folder, read_csv

from tsarm.cli.main import main


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow tests, as CI does")


def pytest_configure(config):
    os.environ.setdefault("TSARM_CACHE", str(TOP / ".tsarm_cache"))


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker("slow")
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    excused = any(reason in str(report.longrepr) for reason in (NO_DATA, NO_HISTORY))
    if report.skipped and os.environ.get("CI") and not excused:
        report.outcome = "failed"
        report.longrepr = f"no tool may be missing in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    """The real recordings, which are kept outside the project. A test that uses them is slow."""
    folder = data_folder()
    if not (folder / "utsa").is_dir():
        pytest.skip(f"{NO_DATA} {folder}; set TSARM_TEST_DATA")
    return folder.absolute()


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process; gives (status, stdout, stderr)."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def folder():
    """Like tmp_path, but short enough to hold a socket."""
    with tempfile.TemporaryDirectory() as short:
        yield Path(short)


@pytest.fixture
def run_on(cli, tmp_path):
    """Gives the rows and the messages for some files' contents and options."""

    def run(*given):
        arguments = []
        for n, each in enumerate(given):
            if isinstance(each, bytes) or "\n" in str(each):
                (path := tmp_path / f"log{n}").write_bytes(
                    each if isinstance(each, bytes) else each.encode()
                )
                each = path
            arguments.append(each)
        (tmp_path / "out.csv").unlink(missing_ok=True)
        status, _, err = cli("run", *arguments, "--out", tmp_path / "out.csv")
        return (read_csv(tmp_path / "out.csv") if status == 0 else None), err

    return run
