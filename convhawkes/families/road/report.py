"""The pictures of a road model's fit, and the checks in its report."""

from functools import reduce

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from scipy.sparse import coo_array

from convhawkes.core.arrays import Ints
from convhawkes.core.registry import register
from convhawkes.data.records.catalogue import SPLITS
from convhawkes.families.road import plots
from convhawkes.families.road.forecaster import RoadForecaster
from convhawkes.families.road.on_cells import RoadsOnCells
from convhawkes.families.road.on_districts import RoadsOnDistricts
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
        shown = {"kernel": plots.kernel_figure(fit, step, self.noun)} if len(fit.model.lags) else {}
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


def case_sources(fit: RoadsOnDistricts) -> pd.DataFrame:
    """By district: shares of its expected cases over the record, and its main outside source."""
    process, travel, bins = fit.model.process(), fit.model.travel, len(fit.counts)
    background, triggering, _ = fit.drivers(0, bins)
    # Each parent's weight: the lag kernel times the season, summed over the bins that it reaches.
    reach = np.convolve(triggering, np.r_[0, process.lags][::-1])
    parents = reach @ fit.departures(0, bins)
    expected = process.influence.data * np.repeat(parents, np.diff(travel.starts))
    ends, own = (travel.sources, travel.targets), travel.sources == travel.targets
    imported = coo_array((expected * ~own, ends), (travel.cells,) * 2).tocsc()
    parts = {
        "background": background.sum() * process.rates,
        "own": np.bincount(travel.targets, expected * own),
        "imported": imported.sum(0),
    }
    total, names = sum(parts.values()), np.array(fit.unit_names, object)
    largest = imported.max(0).toarray()
    return pd.DataFrame(
        {
            "district": names,
            "cases": fit.counts.values.sum(0),
            **{name: part / total for name, part in parts.items()},
            "main_source": np.where(largest > 0, names[imported.argmax(0)], ""),
            "from_main_source": largest / total,
        }
    )
