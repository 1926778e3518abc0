import gc
import logging
import os

import pytest

# Test workers run side by side; set before torch and numba read it.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from convhawkes.cli import main
from convhawkes.forecasting import held_out, report

gc.set_threshold(200_000)  # as the command does; the default scans torch's modules over and over


@pytest.fixture(autouse=True)
def _own_cache_and_logger(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("CONVHAWKES_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))
    yield
    logger = logging.getLogger("convhawkes")
    logger.handlers, logger.propagate = [], True
    logger.setLevel(logging.NOTSET)


@pytest.fixture(autouse=True)
def _brief_verdicts(request, monkeypatch):
    """Most tests only need `evaluate` to run. Those of its verdict are marked `whole_verdict`."""
    if not request.node.get_closest_marker("whole_verdict"):
        folds = held_out._folds
        monkeypatch.setattr(held_out, "_folds", lambda *given: folds(*given[:-1], 3))
        monkeypatch.setattr(held_out, "_PATHS", 10)
        monkeypatch.setattr(report, "_LEAST_PATHS", 1)


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are built and saved, but left blank: for tests of others than the pictures."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)


@pytest.fixture
def cli(capsys):
    """Run the real command line in this process, and return what it printed."""

    def run(*words):
        main([str(word) for word in words])
        return capsys.readouterr().out

    return run


@pytest.fixture
def refusal(capsys):
    """Run a command that must fail, and return its message."""

    def run(*words):
        with pytest.raises(SystemExit) as stopped:
            main([str(word) for word in words])
        assert stopped.value.code == 1
        return capsys.readouterr().err

    return run
