"""`convhawkes evaluate`."""

import logging

from convhawkes.checkpoint import load
from convhawkes.commands.train import describe_scores
from convhawkes.files import write_csv, write_json
from convhawkes.folders import claim_folder
from convhawkes.plots.report import write_report
from convhawkes.settings.inference import EvaluateSettings

log = logging.getLogger(__name__)


def run(settings: EvaluateSettings) -> None:
    forecaster = load(settings.checkpoint[0], settings.events, settings.device)
    folder = claim_folder(settings.out, "evaluate")
    name, evaluation = forecaster.settings.model.name, forecaster.evaluation(settings)
    metrics = {"model": name, **forecaster.metrics()}
    metrics["test"] |= evaluation.metrics
    for file, table in evaluation.tables.items():
        write_csv(folder / file, table)
    write_json(folder / "metrics.json", metrics)
    write_report(folder / "report.html", f"Evaluation of {name}", evaluation.sections)
    log.info("%s\nReport: %s", describe_scores(metrics), folder / "report.html")
