"""The manual's `sh` and `python` blocks and its notebook run, and its links lead somewhere.

The two tutorials use the real catalogue, which pip fetches as it would for their reader.
"""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

from convhawkes.core import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|yaml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"(?:# @.*\n)?# (\S+\.(?:py|yaml))\n")


@pytest.fixture(autouse=True)
def _forget_the_examples_plug_ins():
    """Or a later test in this process would find them among the choices."""
    before = {kind: set(entries) for kind, entries in registry._REGISTRY.items()}
    yield
    for kind, entries in registry._REGISTRY.items():
        for added in set(entries) - before[kind]:
            if not entries[added].__module__.startswith("convhawkes."):
                del entries[added]


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=name)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    shutil.copytree(
        ROOT / "checkpoints", tmp_path / "checkpoints", ignore=shutil.ignore_patterns("2*")
    )
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in BLOCK.findall(page.read_text()):
        if file := FILE_NAME.match(text):  # a block that opens with a file's name is that file
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(text)
        elif language == "python":
            exec(text, namespace)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line, comments=True) or [""]
                if program == "convhawkes":
                    assert cli(*words)


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {}
    for cell in json.loads((ROOT / "docs/notebook.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), namespace)
    total = namespace["forecast"].total
    assert total["q05"] < 1522 / 52 < total["q95"]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)# ]*)#?([^) ]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
