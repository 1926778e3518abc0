"""The report's sections on whether the rasters helped, and on how they act."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from convhawkes.families.point.forecaster import PointForecaster
from convhawkes.families.point.report import raster_plots
from convhawkes.families.point.report.raster_ablation import UNUSED, RasterAblation
from convhawkes.families.point.settings import LearnedRasterSettings
from convhawkes.plots.html_report import Section
from convhawkes.plots.style import label_places


def raster_sections(fit: PointForecaster, metrics: dict[str, Any]) -> list[Section]:
    """For a model with learned rasters or an exposure. Adds `rasters` to the test metrics."""
    covariates = fit.covariates
    learned = fit.rasters is not None and isinstance(fit.settings.model, LearnedRasterSettings)
    if not (learned or covariates) or not fit.size("train"):
        return []
    ablation = RasterAblation.of(fit)
    metrics["rasters"] = asdict(ablation)
    sections = [Section("Did the rasters help?", _verdict(ablation), _table(ablation))]
    if covariates is not None and covariates.has_factor:
        figures = [label_places(raster_plots.factor_figure(fit), fit.grid, fit.projection)]
        text = "The map is what the rasters multiply the rate by, at the end of the record."
        if covariates.curves:
            figures.append(raster_plots.response_figure(covariates))
            text += (
                " Each curve is that factor for one channel, with the others held. Channels that "
                "vary together share an effect, so no curve shows a cause."
            )
        sections.append(Section("How the rasters act", text, figures=figures))
    return sections


def _verdict(ablation: RasterAblation) -> str:
    gain = ablation.together
    if gain == UNUSED:
        return "No. The training events supported none of them, so the model does without."
    low, high = gain.interval
    answer = "Yes." if low > 0 else "No." if high < 0 else "Not clearly."
    return (
        f"{answer} Against the same model fitted without them, they gain {gain.mean:.3f} nats per "
        f"test event (95% interval {low:.3f} to {high:.3f}): each "
        f"event was {np.exp(gain.mean):.3g} times as likely. A layer's own gain is what is lost "
        "when it is flattened and nothing is refitted."
    )


def _table(ablation: RasterAblation) -> pd.DataFrame | None:
    total = sum(max(gain.mean, 0) for gain in ablation.by_layer.values())
    rows = [
        {
            "layer": name,
            "gain": gain.mean,
            "standard error": gain.standard_error,
            "share": f"{max(gain.mean, 0) / (total or 1):.0%}",
        }
        for name, gain in ablation.by_layer.items()
    ]
    return pd.DataFrame(rows) if rows else None
