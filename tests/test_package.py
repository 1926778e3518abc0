"""The public surface, and what is imported when."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import convhawkes


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_public_names():
    assert set(convhawkes.__all__) == {
        *("ConvHawkesModule", "InputError", "SpatialKernel", "TemporalKernel", "TravelKernel"),
        *(
            "ModelSettings",
            "PointModel",
            "EventDataModule",
            "Forecast",
            "fit",
            "load",
            "register",
            "save",
        ),
    }
    assert all(callable(getattr(convhawkes, name)) for name in convhawkes.__all__)


def test_help_and_mistyped_settings_do_not_import_torch():
    python("""
import contextlib, sys
from convhawkes.cli import VERBS, main
for words in [["--help"], ["train", "raster.size=0"], ["train", "model=hawks"],
              *([verb, rest] for verb in VERBS for rest in ("--help", "sede=1"))]:
    with contextlib.suppress(SystemExit):
        main(words)
    assert "torch" not in sys.modules, words
""")


def test_load_does_not_import_lightning():
    python(f"""
import pathlib, sys, convhawkes
for path in pathlib.Path({str(Path(__file__).parent)!r}).glob("checkpoints/*/*.ckpt"):
    convhawkes.load(path)
    assert not {{"lightning", "matplotlib"}} & set(sys.modules), path
""")


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is set by XDG_CACHE_HOME")
def test_kernels_are_cached_when_the_package_cannot_be_written_to(tmp_path):
    source = "from convhawkes.kernels.backends.compiled import compiled\n"
    source += "@compiled\ndef one(): return 1\n"
    (tmp_path / "module.py").write_text(source)
    (tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    code = f"""
import sys
sys.path.insert(0, {str(tmp_path)!r})
from module import one
one()
print(sum(one.stats.cache_hits.values()))
"""
    hits = [python(code, XDG_CACHE_HOME=str(tmp_path / "cache")).strip() for _ in range(2)]
    assert hits == ["0", "1"]
