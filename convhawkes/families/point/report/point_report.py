"""The pictures of a point-process fit, and the checks in its report."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from convhawkes.core.arrays import Ints
from convhawkes.core.registry import register
from convhawkes.data.records.catalogue import SPLITS
from convhawkes.families.point import example as landscape
from convhawkes.families.point.forecaster import PointForecaster
from convhawkes.families.point.model.convhawkes import ConvHawkes, Hpp
from convhawkes.families.point.model.given import Domain, InitialValues
from convhawkes.families.point.process.triggering import short_lived_days
from convhawkes.families.point.report import network_plots, plots
from convhawkes.families.point.report.kind_sections import kind_sections
from convhawkes.families.point.report.raster_sections import raster_sections
from convhawkes.families.point.report.static_map import gains_over_static
from convhawkes.families.point.scorer import Scorer, caught
from convhawkes.families.point.settings import LearnedRasterSettings
from convhawkes.forecasting.report import Report
from convhawkes.forecasting.scoring import findings
from convhawkes.plots.html_report import Finding, Section
from convhawkes.plots.style import label_places
from convhawkes.plots.words import moment

_TOP_SHARES = (0.01, 0.05, 0.1)  # of the area, for which the share of events caught is reported
_ROOM = 4  # the number test lets a path grow to this many times the observed count
_LABELS = {
    "nll": "NLL",
    "nll_time": "in time",
    "nll_space": "in space",
    "nll_type": "of type",
    "nmae": "NMAE",
}


@register("report", "point")
class PointReport(Report[PointForecaster]):
    unlisted = ("_factors",)
    captions = {
        "kernel": (
            "What follows an event",
            "The follow-on events of an average training event, by delay and by distance.",
        ),
        "cycles": ("Cycles", "Found in the training events. They scale the whole rate."),
        "input": (
            "Input",
            "The raster channels, scaled and on the model's grid, at the end of the history.",
        ),
        "encoder": (
            "What the image encoder adds",
            "Its own factor at the end of the history, apart from any response curves.",
        ),
        "history": (
            "What the history network adds",
            "Short-lived follow-on events of the loneliest 15% of the training events, and of the "
            "15% with most before them. The gap to the dotted line is the network's work.",
        ),
        "effect": ("Learned effect", "It multiplies the follow-on events expected at each place."),
        "intensity": (
            "Where events were expected",
            "The model's rate, averaged over the period, given the events so far at each moment. "
            "The quietest places are left clear.",
        ),
    }

    @torch.no_grad()
    def figures(self) -> dict[str, Figure]:
        fit, grid = self.fit, self.fit.grid
        timeline = fit.catalogue.timeline
        span, shown = timeline.end - timeline.start, {}
        branching = fit.branching()
        if branching is not None and fit.rasters is not None:
            known = fit.catalogue.source == landscape.SOURCE and isinstance(fit.model, ConvHawkes)
            true = landscape.true_effect(grid) if known else None
            shown["effect"] = plots.effect_figure(grid, branching.effect_maps(timeline.end), true)
        if fit.model.domain.encoded and isinstance(fit.settings.model, LearnedRasterSettings):
            shown["encoder"] = network_plots.encoder_figure(fit.model, timeline.end)
        split = next(split for split in reversed(SPLITS) if fit.size(split))
        first, last = (moment(fit.catalogue.clock, day) for day in timeline.window(split))
        title = f"Expected rate from {first} to {last}"
        shown["intensity"] = plots.intensity_figure(fit.scorer(split), title)
        if branching is not None:
            shown["kernel"] = plots.kernel_figure(branching, span)
            if branching.parents.shifts.any():
                shown["history"] = network_plots.history_figure(branching, span)
            if branching.seasonality.cycles:
                shown["cycles"] = plots.cycles_figure(branching)
        if fit.rasters is not None:
            latest = fit.model.domain.schedule.at(np.array([timeline.end]))[0]
            shown["input"] = plots.input_figure(grid, fit.rasters, latest)
        return {name: label_places(figure, grid, fit.projection) for name, figure in shown.items()}

    def skill(self, paths: int, rng: np.random.Generator) -> tuple[Section, Finding]:
        def row(scorer: Scorer) -> dict[str, Any]:
            return {"nll": scorer.nll(), **scorer.time_and_space(), "nmae": scorer.nmae()}

        fit, scorer, metrics = self.fit, self._scorer, self.scores
        catalogue, grid = fit.catalogue, fit.grid
        window = catalogue.timeline.window("train" if fit.size("train") else "test")
        rate = len(catalogue.events.between(*window)) / (window[1] - window[0]) / grid.area
        constant = Hpp(None, Domain(grid, None, None), InitialValues(rate, 0, 0)).process(*window)
        placed = fit.model.scores_places
        metrics |= row(scorer) | ({} if placed else {"nll": None, "nll_space": None})
        metrics["hpp"] = row(Scorer(constant, scorer.history, scorer.start, scorer.end))
        if scorer.process.by_type():  # the rival gives each type its share so far
            metrics["nll_type"] = -float(scorer.log_type_chance.mean())
            seen = catalogue.events.before(scorer.start).type_counts(len(catalogue.types)) + 1
            guessed = -np.r_[np.log(seen / seen.sum()), 0][scorer.events.type].mean()
            metrics["hpp"] |= {"nll_type": guessed, "nll": metrics["hpp"]["nll"] + guessed}
        rows = {fit.settings.model.name: metrics, "constant rate (HPP)": metrics["hpp"]}
        if (whole_plane := scorer.whole_plane()) is not None:
            metrics["whole_plane"] = whole_plane
        table = pd.DataFrame(
            {
                "model": name,
                **{label: scores[key] for key, label in _LABELS.items() if key in scores},
            }
            for name, scores in rows.items()
        )
        first, last = (moment(catalogue.clock, day) for day in (scorer.start, scorer.end))
        text = (
            f"{catalogue.source}: {len(scorer.events):,} test events from {first} to {last}, over "
            f"{grid.area:,.0f} km². NLL is in nats per event, with days and km, and is also split "
            "into its parts for when and for where."
        )
        gains = gains_over_static(scorer, catalogue.timeline.start, placed)
        rival = "a fixed hot-spot map of the earlier events" if placed else "a constant rate"
        return Section("Scores", text, table), findings.next_step(gains, len(scorer.events), rival)

    def simulate_test(self, paths: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
        scorer = self._scorer
        affordable = self.fit.settings.limits.simulated_events // (_ROOM * len(scorer.events))
        paths = max(1, min(paths, affordable))
        simulated = self.fit.catalogues(scorer.start, scorer.end, paths, rng)
        self.simulation_warnings = simulated.warnings
        return simulated.totals[:, None], np.array([len(scorer.events)])

    def learned(self, metrics: dict[str, Any]) -> list[Section]:
        return list(kind_sections(metrics))

    def parameter_note(self) -> str:
        if (ratio := self.fit.summary().get("branching_ratio")) is None:
            return ""
        scorer, timeline = self._scorer, self.fit.catalogue.timeline
        days = short_lived_days(timeline.end - timeline.start)
        brief = Scorer(scorer.process.short_lived(days), scorer.history, scorer.start, scorer.end)
        short = float((brief.intensity[:, 1] / scorer.intensity.sum(1)).mean())
        triggered = self.scores["triggered_share"] = scorer.triggered_share()
        lasting = max(triggered - short, 0)
        self.scores |= {"short_lived_share": short, "lasting_share": lasting}
        return (
            f"The model puts {short:.0%} of the test events down to follow-on events, which "
            f"fade within about {days:.3g} days. Another {lasting:.0%} fall in lasting hot spots, "
            "which need not mean that one event causes another. The rest are background. Counting "
            f"both kinds, an event is followed by {ratio:.2f} others."
        )

    def sections(self, draws: Ints | None) -> list[Section]:
        fit = self.fit
        self.tables["event_scores.csv"] = fit.explain()
        residuals = plots.residual_figure(fit.grid, self._scorer.residuals())
        wrong = Section(
            "Where it was wrong",
            "Orange cells had more events than the model expected, and blue cells fewer. A good "
            "model leaves no pattern, and few cells beyond 3.",
            figures=[label_places(residuals, fit.grid, fit.projection)],
        )
        timing = self.timing(self._scorer.time_rescaling())
        return [timing, self._hot_spots(), *raster_sections(fit, self.scores), wrong]

    @cached_property
    def _scorer(self) -> Scorer:
        return self.fit.scorer("test")

    def _hot_spots(self) -> Section:
        ranks = self._scorer.ranks()
        shares = self.scores["caught"] = {f"{top:.0%}": caught(ranks, top) for top in _TOP_SHARES}
        percents = [f"{share:.1%}" for share in shares.values()]
        table = pd.DataFrame({"top share of the area": list(shares), "events caught": percents})
        text = "Pixels are ranked anew for each of 20 periods, from the events before it."
        return Section("Hot spots", text, table, [plots.capture_figure(ranks)])
