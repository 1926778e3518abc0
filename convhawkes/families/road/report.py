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
from convhawkes.forecasting.backtest.baselines import mean_baseline
from convhawkes.forecasting.report import Report
from convhawkes.forecasting.scoring import findings
from convhawkes.forecasting.scoring.count_scores import mean_scores, score_terms
from convhawkes.plots.html_report import Finding, Section
from convhawkes.plots.style import label_places
from convhawkes.plots.words import duration

_MEAN = "mean of each cell"


@register("report", "road")
class RoadReport(Report[RoadForecaster]):
    units = "cells"
    unlisted = ("lags",)
    captions = {
        "kernel": (
            "What follows an event",
            "The follow-on events of one event, by travel time and by delay.",
        ),
        "map": (
            "Where events were expected",
            "The background, all expected events, and how far the busiest cell reaches. The "
            "quietest cells are left clear.",
        ),
    }

    @torch.no_grad()
    def figures(self) -> dict[str, Figure]:
        fit, model, domain = self.fit, self.fit.model, self.fit.domain
        step = duration(fit.counts.bins.days)
        shown = {}
        if len(model.lags):
            seconds = np.linspace(0, fit.settings.roads.cutoff, 200)
            offspring = model.offspring(torch.tensor(seconds, device=model.device)).cpu().numpy()
            sizes = fit.counts.bins.days, fit.settings.roads.cell_km
            as_simulated = fit.source == example.SOURCE and sizes == (1, BLOCK_KM)
            truth = (example.exponential(seconds), example.LAGS) if as_simulated else None
            lags = model.lags.cpu().numpy()
            shown["kernel"] = plots.kernel_figure(seconds, offspring, lags, step, truth)
        split = next(split for split in reversed(SPLITS) if fit.size(split))
        expected = fit.one_step(*fit.counts.window(split)).mean.mean(0)
        rates = model.baseline.rates().cpu().numpy()
        cells = domain.cells
        maps = plots.map_figure(cells, domain.travel, rates, expected, step)
        shown["map"] = label_places(maps, cells.grid, domain.catalogue.projection, cells.streets)
        return shown

    def skill(self, paths: int, rng: np.random.Generator) -> tuple[Section, Finding]:
        counts = self.fit.counts
        name = self.fit.settings.model.name
        first, last = counts.window("test")
        y, known = counts.split("test"), counts.observed[first:last]
        ours = self.fit.one_step(first, last).where(known)
        predictives = {name: ours}
        gains = np.empty(0)
        if first > counts.splits[0]:
            predictives[_MEAN] = mean_baseline(counts.before(first), len(y), rng).where(known)
            gains = (ours.log_prob(y) - predictives[_MEAN].log_prob(y)).sum(1)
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
            f"{self.fit.source}: {y.sum():,} events in {y.shape[1]:,} cells, from "
            f"{counts.bins.label(first)} to {counts.bins.label(last)}. Scores are for one cell "
            f"over {step}. The model looks {step} ahead, and the mean is of the time before.",
            pd.DataFrame(scores).T.reset_index(names="forecast"),
            [plots.check_figure(totals, pit, step)],
        )
        remedy = "try a longer data.bin, larger roads.cell_km or model=multiscale"
        return section, findings.skill(gains, y.sum(), f"the {_MEAN}", remedy)

    def simulate_test(self, paths: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        counts = self.fit.counts
        steps = self.fit.sampler(*counts.window("test")).paths(paths, rng)
        known = counts.observed[slice(*counts.window("test"))]
        seen = (drawn * row for (_, drawn), row in zip(steps, known, strict=True))
        return reduce(np.add, seen), counts.split("test").sum(0)

    def parameter_note(self) -> str:
        return "Slopes are of the log background, per standard deviation of each feature."
