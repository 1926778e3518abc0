"""Redraw the tutorial's pictures and run the notebook, with the `dev` extra and Chromium.

python -m scripts.make_pictures
"""

import re
import shlex
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image
from playwright.sync_api import sync_playwright

from convhawkes.cli import main

DOCS = Path(__file__).resolve().parents[1] / "docs"
PICTURES = ("look/events.png", "run/kernel.png", "past/calibration.png", "week/forecast.png")
SCREENS = {  # page: picture, and the part of it to show
    "week/forecast.html": ("page.png", "body"),
    "check/report.html": ("verdict.png", ".verdict"),
}


def tutorial() -> None:
    commands = re.findall(r"^convhawkes (.*)", (DOCS / "tutorial.md").read_text(), re.MULTILINE)
    for command in commands:
        main(shlex.split(command))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1300, "height": 900})
        for file, (picture, part) in SCREENS.items():
            page.goto(Path(file).resolve().as_uri())
            page.locator(part).screenshot(path=picture)
    for file in (*PICTURES, *(picture for picture, _ in SCREENS.values())):
        Image.open(file).save(DOCS / "images" / Path(file).name, optimize=True)


def districts() -> None:
    text = (DOCS / "tutorial-districts.md").read_text()
    exec(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0], {})
    main(shlex.split(re.findall(r"^convhawkes (train.*)", text, re.MULTILINE)[0] + "_districts"))
    Image.open("run_districts/sources.png").save(DOCS / "images/sources.png", optimize=True)


def notebook() -> None:
    """Without what goes to stderr, which names this machine's folders."""
    content = nbformat.read(DOCS / "notebook.ipynb", as_version=4)
    NotebookClient(content, record_timing=False).execute()
    for cell in content.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(content, DOCS / "notebook.ipynb")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        tutorial()
        districts()
        notebook()
