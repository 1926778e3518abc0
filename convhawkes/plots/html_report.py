"""One self-contained HTML page of text, tables and figures."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from convhawkes.core.files import write_text
from convhawkes.plots.terms import explained
from convhawkes.plots.words import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Section:
    """One section of a report. Its text is plain: the page escapes it and explains its terms."""

    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    figures: Sequence["Figure | Path"] = field(default_factory=list)
    warning: str = ""  # of a check that failed, which the verdict repeats
    detail: bool = False  # for statisticians: it goes last, under a heading of its own

    @property
    def terms(self) -> dict[str, str]:
        texts = [self.title, self.warning, self.text]
        if self.table is not None:
            texts += [*self.table.columns, *self.table.get("parameter", ())]
        return explained(texts)


@dataclass(frozen=True)
class Finding:
    """One conclusion of the verdict that opens a report, with its evidence and any advice."""

    good: bool | None  # None if the evidence settles nothing
    answer: str  # a short sentence
    evidence: str
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.answer} {self.evidence} {self.advice}".strip()


def write_report(
    path: Path, title: str, sections: Sequence[Section], verdict: Sequence[Finding] = ()
) -> None:
    sections = sorted(sections, key=lambda section: section.detail)
    seen: dict[str, str] = {}
    terms = []  # the terms first used in the verdict, then those first used in each section
    for used in (explained(map(str, verdict)), *(section.terms for section in sections)):
        terms.append({term: meaning for term, meaning in used.items() if term not in seen})
        seen |= used
    write_page(path, "report.html", title=title, sections=sections, verdict=verdict, terms=terms)


def write_page(path: Path, template: str, **content: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"png": _png, "cell": _cell, "number": number}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    write_text(path, environment.get_template(template).render(content))


def _png(figure: "Figure | Path") -> str:
    from convhawkes.plots.style import write_png  # here, since `load` must not import matplotlib

    if isinstance(figure, Path):
        return base64.b64encode(figure.read_bytes()).decode()
    picture = io.BytesIO()
    write_png(figure, picture)
    return base64.b64encode(picture.getvalue()).decode()


def _cell(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float | int):
        return number(value, 4)
    return "n/a" if value is None else str(value)
