"""The skeleton of every family's report: forecasts tested, its own sections, and details."""

from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from scipy.special import bdtr

from convhawkes.core.arrays import Ints
from convhawkes.core.errors import InputError
from convhawkes.core.registry import lookup
from convhawkes.core.settings.inference import EvaluateSettings
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.held_out import held_out_forecasts
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.scoring.plots import rescaling_figure, totals_figure
from convhawkes.forecasting.scoring.time_rescaling import TimeRescalingTest
from convhawkes.plots.html_report import Finding, Section, write_report

_LEAST_PATHS = 200  # of the number test
_PERIODS = {"train": "training", "val": "validation", "test": "test"}
_NO_FORECAST = (
    "This is no measure of a forecast: the model is shown all that happened up to each step, and "
    "a fixed rival is not."
)

Fit = TypeVar("Fit", bound=Forecaster)


class Report(ABC, Generic[Fit]):
    """The pictures of a fit, and its checks on the test split. Each family registers one."""

    captions: ClassVar[dict[str, tuple[str, str]]]  # the title and text of each of the `figures`
    next_step: ClassVar[str] = "Next-event score"  # the title of what `skill` finds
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

    @torch.no_grad()
    def evaluate(
        self, settings: EvaluateSettings
    ) -> tuple[dict[str, Any], list[Section], list[Finding]]:
        """The content of metrics.json, and the report's sections and verdict."""
        if self.needs_test and not self.fit.size("train") + self.fit.size("test"):
            raise InputError("This checkpoint was saved without its events. Give events=FILE.")
        if self.needs_test and not self.fit.size("test"):
            raise InputError(
                "The test period holds nothing to evaluate on. Give events=FILE that runs past the "
                "training and validation periods, or train with an earlier data.test_start."
            )
        ahead, sections, verdict = held_out_forecasts(self.fit, settings.horizon, settings.origins)
        draws = None
        if self.fit.size("test"):
            scores, skill = self.skill(settings.paths, np.random.default_rng(settings.seed))
            totals, draws = self._number_test(max(settings.paths, _LEAST_PATHS))
            text = f"{skill.answer} {skill.evidence} {_NO_FORECAST}"
            worse = skill.answer * (skill.good is False)
            sections += [Section(self.next_step, text, warning=worse), totals]
            sections.append(replace(scores, detail=True))
        metrics = self.fit.metrics()
        table = self.parameter_table(metrics)
        sections += [Section("Parameters", self.parameter_note(), table, detail=True)]
        sections += [*self.learned(metrics), *self.sections(draws)]
        sections += [self.pictured(name, figure) for name, figure in self.figures().items()]
        if metrics["dropped"]:
            dropped = pd.DataFrame(metrics["dropped"].items(), columns=["reason", "rows"])
            sections.append(Section("Rows left out", table=dropped))
        metrics["test"] |= self.scores | ({"forecasts": ahead} if ahead else {})
        failed = [Finding(False, "A check failed.", s.warning) for s in sections if s.warning]
        return metrics, sections, verdict + failed + findings.cautions(self.fit.fit_warnings())

    def write_fit_page(
        self, path: Path, metrics: dict[str, Any], pictures: list[Path], outcome: str
    ) -> None:
        """Write fit.html from the metrics and pictures that training has already made."""
        scores = pd.DataFrame(
            {"period": period, "events": metrics["events"][split], "NLL": metrics[split].get("nll")}
            for split, period in _PERIODS.items()
        )
        train, *later = metrics["events"].values()
        text = (
            f"The model was fitted to the first {train:,} events of {metrics['data']}, and the "
            f"last {sum(later):,} were held out. This page shows what it learned. To see whether "
            "it forecasts well, run convhawkes evaluate on this folder."
        )
        sections = [
            Section("In short", text, warning=" ".join(self.fit.fit_warnings())),
            *self.learned(metrics),
            *(self.pictured(file.stem, file) for file in pictures),
            Section("Scores", table=scores, detail=True),
            Section("Training", outcome, detail=True),
        ]
        write_report(path, f"Fit of {metrics['model']}", sections)

    def pictured(self, name: str, figure: Figure | Path) -> Section:
        return Section(*self.captions.get(name, (name, "")), figures=[figure])

    def parameter_table(self, metrics: dict[str, Any]) -> pd.DataFrame:
        rows = [
            (name, value, metrics["intervals"].get(name, ""))
            for name, value in metrics["parameters"].items()
            if not name.endswith(self.unlisted)
        ]
        return pd.DataFrame(rows, columns=["parameter", "value", "90% interval"], dtype=object)

    def timing(self, test: TimeRescalingTest) -> Section:
        self.scores["time_rescaling"] = test.metrics()
        text = (
            "Each gap between events is compared with the gaps that the model expected then. If it "
            "has the timing right, the curve stays in the band (the time-rescaling test: "
            f"Kolmogorov-Smirnov distance {test.statistic:.3f}, p = {test.p_value:.2g})."
        )
        warning = (
            "The timing of events differs from the model's by more than chance: about "
            f"{test.statistic:.0%} of the gaps between them are too short or too long. Do not "
            "rely on it for the hour at which events come."
        )
        rejected = test.p_value < 2 * findings.RARE
        return Section("Timing", text, None, [rescaling_figure(test)], warning * rejected, True)

    def _number_test(self, paths: int) -> tuple[Section, Ints | None]:
        """CSEP's N-test. As it can reach the verdict, its seed is fixed."""
        try:
            draws, observed = self.simulate_test(paths, np.random.default_rng(0))
        except InputError as explosion:
            warning = f"The whole test period could not be simulated. {explosion}"
            return Section("Number test", warning=warning, detail=True), None
        totals, total = draws.sum(1), int(observed.sum())
        test = self.scores["number_test"] = findings.number_test(totals, total)
        text = (
            f"Forecast all at once, the test period had a 90% interval of {test['q05']:,.0f} to "
            f"{test['q95']:,.0f} events, and {total:,} happened."
        )
        # It fails only if the tail is rare beyond the doubt of so few paths.
        beyond = round(len(totals) * min(test["p_at_least"], test["p_at_most"]))
        rare = bdtr(beyond, len(totals), findings.RARE) < 2 * findings.RARE
        warning = f"{text} Do not rely on it that far ahead." * bool(rare)
        text = " ".join([text] * (not rare) + self.simulation_warnings)
        figures = [totals_figure(totals, total)]
        return Section("Number test", text, None, figures, warning, True), draws


def report_of(forecaster: Forecaster) -> Report:
    """Imported on first use, since `load` should not wait for matplotlib."""
    return lookup("report", forecaster.model.family)(forecaster)
