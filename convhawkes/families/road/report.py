"""The pictures of a road model's fit, and the checks in its report."""

from functools import reduce

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from convhawkes.core.arrays import Ints
from convhawkes.core.registry import register
from convhawkes.data.records.catalogue import SPLITS
from convhawkes.data.roads.town import BLOCK_KM
from convhawkes.families.road import example, plots
from convhawkes.families.road.forecaster import RoadForecaster
from convhawkes.families.road.on_cells import RoadsOnCells
from convhawkes.families.road.on_districts import RoadsOnDistricts
from convhawkes.families.road.sources import case_sources, nearest_exponential
from convhawkes.forecasting.backtest.baselines import mean_baseline
from convhawkes.forecasting.report import Report
from convhawkes.forecasting.result.units import Units
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.scoring.count_scores import mean_scores, score_terms
from convhawkes.plots.html_report import Finding, Section
from convhawkes.plots.style import label_places
from convhawkes.plots.words import duration


@register("report", "road")
class RoadReport(Report[RoadForecaster]):
    next_step = "Next-period score"
    unlisted = ("lags",)
    captions = {
        "kernel": (
            "What follows an event",
            "The follow-on events of one event, by distance and by delay.",
        ),
        "map": (
            "Where events were expected",
            "The background, all expected events, and how far the busiest cell reaches.",
        ),
        "sources": (
            "Where each district's cases come from",
            "Shares of its cases over the whole record, as the model has them. They are not traced "
            "contacts: districts that rise together for any reason pass for sources. Arrows show "
            "the strongest links, and evaluate's sources.csv has every district's.",
        ),
    }

    def __init__(self, fit: RoadForecaster) -> None:
        super().__init__(fit)
        self.noun = "district" if fit.unit_names else "cell"
        self.units = f"{self.noun}s"

    @torch.no_grad()
    def figures(self) -> dict[str, Figure]:
        fit = self.fit
        step = duration(fit.counts.bins.days)
        shown = {"kernel": self._kernel_figure(step)} if len(fit.model.lags) else {}
        if isinstance(fit, RoadsOnDistricts):
            sources = self.tables["sources.csv"] = case_sources(fit)
            units = Units.named(self.noun, fit.unit_names, fit.districts.areas)
            return shown | {"sources": plots.sources_figure(sources, units)}
        assert isinstance(fit, RoadsOnCells)
        split = next(split for split in reversed(SPLITS) if fit.size(split))
        expected = fit.one_step(*fit.counts.window(split)).mean.mean(0)
        cells = fit.domain.cells
        maps = plots.map_figure(cells, fit.model.travel, fit.model.process().rates, expected, step)
        return shown | {"map": label_places(maps, cells.grid, fit.projection, cells.streets)}

    def _kernel_figure(self, step: str) -> Figure:
        fit, model = self.fit, self.fit.model
        grid = np.linspace(0, model.kernel.cutoff, 200)
        # Between the distances that occur, such as whole borders, nothing shapes the kernel.
        at = model.distances if fit.unit_names else torch.tensor(grid, device=model.device)
        offspring = model.offspring(None if fit.unit_names else at)
        label = "fitted" if model.pair_network is None else "each pair"
        curves, lags = (
            {label: (at.cpu().numpy(), offspring.cpu().numpy())},
            [model.lags.cpu().numpy()],
        )
        if fit.options.kernel_name != "exponential":
            curves["nearest exponential"] = grid, nearest_exponential(model, grid)
        sizes = fit.counts.bins.days, fit.settings.roads.cell_km
        if fit.source == example.SOURCE and sizes == (1, BLOCK_KM):
            curves["true"] = grid, example.exponential(grid)
            lags.append(example.LAGS)
        return plots.kernel_figure(curves, model.travel.unit, lags, step, self.noun)

    def skill(self, paths: int, rng: np.random.Generator) -> tuple[Section, Finding]:
        counts = self.fit.counts
        name = self.fit.settings.model.name
        first, last = counts.window("test")
        y, known = counts.split("test"), counts.observed[first:last]
        ours = self.fit.one_step(first, last).where(known)
        predictives, rival = {name: ours}, f"mean of each {self.noun}"
        gains = np.empty(0)
        if first > counts.splits[0]:
            predictives[rival] = mean_baseline(counts.before(first), len(y), rng).where(known)
            gains = (ours.log_prob(y) - predictives[rival].log_prob(y)).sum(1)
        scores = {
            key: mean_scores(score_terms(each, y, rng, observed=known))
            for key, each in predictives.items()
        }
        self.scores |= scores[name]
        below, up_to, _ = ours.compare(y, rng)
        pit = rng.uniform(below, np.maximum(below, up_to))[known]  # the randomised PIT
        times = counts.bins.clock.times(counts.bins.start(np.arange(first, last)))
        totals = pd.DataFrame({"start": times, "observed": y.sum(1), "expected": ours.mean.sum(1)})
        self.tables["bin_totals.csv"] = totals
        step = duration(counts.bins.days)
        section = Section(
            "Scores",
            f"{self.fit.source}: {y.sum():,} events in {y.shape[1]:,} {self.units}, from "
            f"{counts.bins.label(first)} to {counts.bins.label(last)}. Scores are for one "
            f"{self.noun} over {step}. The model looks {step} ahead; the mean is of the past.",
            pd.DataFrame(scores).T.reset_index(names="forecast"),
            [plots.check_figure(totals, pit, step, self.units)],
        )
        return section, findings.next_step(gains, y.sum(), f"the {rival}")

    def simulate_test(self, paths: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        counts = self.fit.counts
        steps = self.fit.sampler(*counts.window("test")).paths(paths, rng)
        known = counts.observed[slice(*counts.window("test"))]
        seen = (drawn * row for (_, drawn), row in zip(steps, known, strict=True))
        return reduce(np.add, seen), counts.split("test").sum(0)

    def parameter_note(self) -> str:
        return "Slopes are of the log background, per standard deviation of each feature."
