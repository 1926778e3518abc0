"""The skeleton of every family's report: skill, calibration, parameters, then its own sections."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from convhawkes.core.arrays import Ints
from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.scoring.plots import totals_figure
from convhawkes.plots.html_report import Finding, Section

Fit = TypeVar("Fit", bound=Forecaster)


class Report(ABC, Generic[Fit]):
    """The pictures of a fit, and its checks on the test split. Each family registers one."""

    captions: ClassVar[dict[str, tuple[str, str]]]  # the title and text of each of the `figures`
    units: str  # what the columns of `simulate_test` are, in the plural
    unlisted: ClassVar[tuple[str, ...]] = ()  # endings of parameters that are too long to show
    needs_test: ClassVar[bool] = True  # whether an empty test split is refused

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.scores: dict[str, Any] = {}  # that the sections add to metrics.json's `test`
        self.tables: dict[str, pd.DataFrame] = {}  # that they add to the folder, by file name
        self.simulation_warnings: list[str] = []  # that `simulate_test` met

    @abstractmethod
    def figures(self) -> dict[str, Figure]:
        """Pictures of the fit, by name, for the report, the loggers and the run's folder."""

    @abstractmethod
    def skill(self, paths: int, rng: np.random.Generator) -> tuple[Section, Finding]:
        """Score the test split one step ahead, beside a simple rival."""

    @abstractmethod
    def simulate_test(self, paths: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """(paths, units) counts in the test period, simulated from its start; and those seen."""

    def sections(self, draws: Ints | None) -> list[Section]:
        """The family's own. `draws` are those of `simulate_test`, unless it failed."""
        return []

    def learned(self, metrics: dict[str, Any]) -> list[Section]:
        """Sections on the fit itself, for both pages, from the content of metrics.json."""
        return []

    def parameter_note(self) -> str:
        return ""

    def cautions(self) -> list[str]:
        """The warnings that belong in the verdict."""
        return self.fit.fit_warnings()

    @torch.no_grad()
    def evaluate(
        self, paths: int, seed: int
    ) -> tuple[dict[str, Any], list[Section], list[Finding]]:
        """The content of metrics.json, and the report's sections and verdict."""
        rng = np.random.default_rng(seed)
        sections, draws = [], None
        if self.fit.size("test"):
            scores, skill = self.skill(paths, rng)
            totals, calibration, draws = self._calibration(paths, rng)
            sections, verdict = [scores, totals], [skill, *calibration]
        elif self.needs_test and not self.fit.size("train"):
            raise InputError("This checkpoint was saved without its events. Give events=FILE.")
        elif self.needs_test:
            raise InputError(
                "The test period holds nothing to evaluate on. Give events=FILE that runs past the "
                "training and validation periods, or train with an earlier data.test_start."
            )
        else:
            verdict = [findings.skill(np.empty(0), 0, "a simple forecast", "")]
        metrics = self.fit.metrics()
        sections += [*self.learned(metrics), self._parameters(metrics), *self.sections(draws)]
        sections += [Section(*self.captions[k], figures=[f]) for k, f in self.figures().items()]
        if metrics["dropped"]:
            dropped = pd.DataFrame(metrics["dropped"].items(), columns=["reason", "rows"])
            sections.append(Section("Rows left out", table=dropped))
        metrics["test"] |= self.scores
        return metrics, sections, verdict + findings.cautions(self.cautions())

    def parameter_table(self, metrics: dict[str, Any]) -> pd.DataFrame:
        rows = [
            (name, value, metrics["intervals"].get(name, ""))
            for name, value in metrics["parameters"].items()
            if not name.endswith(self.unlisted)
        ]
        return pd.DataFrame(rows, columns=["parameter", "value", "90% interval"], dtype=object)

    def _parameters(self, metrics: dict[str, Any]) -> Section:
        warning = " ".join(self.fit.fit_warnings())
        return Section(
            "Parameters", self.parameter_note(), self.parameter_table(metrics), [], warning
        )

    def _calibration(
        self, paths: int, rng: np.random.Generator
    ) -> tuple[Section, list[Finding], Ints | None]:
        """The number test (CSEP's N-test), and the coverage of the units' intervals."""
        try:
            draws, observed = self.simulate_test(paths, rng)
        except InputError as explosion:
            section = Section("Number test", warning=str(explosion))
            return section, [findings.unsimulated(explosion)], None
        totals, total = draws.sum(1), int(observed.sum())
        test = self.scores["number_test"] = findings.number_test(totals, total)
        text = (
            f"{len(draws)} simulations of the whole test period, from the events before it, gave "
            f"{test['q05']:,.0f} to {test['q95']:,.0f} events (90%). {total:,} were observed."
        )
        rare = min(test["p_at_least"], test["p_at_most"]) < findings.RARE
        warning = "The observed count is outside the middle 95% of the simulations." * rare
        text = " ".join([text, *self.simulation_warnings])
        section = Section("Number test", text, None, [totals_figure(totals, total)], warning)
        coverage = findings.intervals(draws, observed, self.units)
        return section, [findings.total(test), coverage], draws


def report_of(forecaster: Forecaster) -> Report:
    """Imported on first use, since `load` should not wait for matplotlib."""
    return lookup("report", forecaster.model.family)(forecaster)
