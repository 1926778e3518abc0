import json
import os
import sys
import traceback
from importlib import import_module
from pkgutil import walk_packages

import numpy as np
import pytest

import convhawkes
from convhawkes.cli import main
from convhawkes.core.registry import lookup
from tests import toys


@pytest.fixture(scope="session")
def events(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "events.csv"
    toys.table(toys.clustered(np.random.default_rng(0), 250, 100, 50)).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def data(events):
    return [f"data.path={events}", "data.crs=planar", "raster.size=10"]


@pytest.fixture
def results():
    """A run's metrics.json, without the times."""

    def read(folder):
        metrics = json.loads((folder / "metrics.json").read_text())
        del metrics["seconds"]
        return metrics

    return read


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a small run's time."""
    for family in ("point", "road", "network", "district"):
        monkeypatch.setattr(lookup("report", family), "figures", lambda report: {})


class Forked:
    """Work in a process of its own, which has this one's imports and patches."""

    def __init__(self, work, log, environment):
        self.log = log
        self.pid = os.fork()
        if self.pid:
            return
        code = 1
        try:
            os.environ.update(environment)
            sys.stdout = sys.stderr = log.open("w", buffering=1)
            work()
            code = 0
        except SystemExit as stopped:
            code = stopped.code or 0
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)

    def wait(self):
        """The exit status, and what was printed."""
        return os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1]), self.log.read_text()


@pytest.fixture
def fork(tmp_path_factory):
    """Start a command line, given as a list of words, or a function."""
    if not hasattr(os, "fork"):
        pytest.skip("needs fork")
    for module in walk_packages(convhawkes.__path__, "convhawkes."):  # once, for all the children
        if module.name != "convhawkes.__main__":
            import_module(module.name)

    def start(work, **environment):
        run = work if callable(work) else lambda: main([str(word) for word in work])
        return Forked(run, tmp_path_factory.mktemp("fork") / "log", environment)

    return start
