"""One self-contained HTML page of text, tables and figures."""

import base64
import io
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from convhawkes.core.files import write_text
from convhawkes.plots.style import DPI


@dataclass(frozen=True)
class Section:
    """All text is plain text: the page escapes it."""

    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    figures: list[Figure] = field(default_factory=list)
    warning: str = ""


def write_report(path: Path, title: str, sections: list[Section]) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
    )
    environment.filters |= {"png": _png, "cell": _cell}
    write_text(path, environment.get_template("report.html").render(title=title, sections=sections))


def _png(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=DPI)
    return base64.b64encode(picture.getvalue()).decode()


def _cell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value))
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)
