"""`convhawkes evaluate`: report on a checkpoint's test period, or rank several checkpoints."""

import logging
from dataclasses import asdict

import pandas as pd

from convhawkes.commands.train import describe_scores
from convhawkes.core.errors import InputError
from convhawkes.core.files import write_csv, write_json
from convhawkes.core.settings.inference import EvaluateSettings
from convhawkes.forecasting.checkpoints.storage import find_checkpoint, load_for_verb
from convhawkes.forecasting.forecaster import Forecaster
from convhawkes.forecasting.report import report_of
from convhawkes.forecasting.scoring.findings import BLOCKS
from convhawkes.forecasting.scoring.gain import rank
from convhawkes.plots.html_report import Section, write_report
from convhawkes.training.run_folder import output_folder

log = logging.getLogger(__name__)


def run(settings: EvaluateSettings) -> None:
    runs = {path: _held_out(path, settings) for path in settings.checkpoint}
    ranking = _ranking(runs) if len(runs) > 1 else None
    best = runs[settings.checkpoint[0] if ranking is None else ranking["checkpoint"][0]]
    name = best.settings.model.name
    report = report_of(best)
    with output_folder(settings.out, "evaluate") as folder:
        metrics, sections, verdict = report.evaluate(settings)
    metrics = {"model": name, **metrics, "verdict": list(map(asdict, verdict))}
    if ranking is not None:
        text = (
            "Test NLL, with a 95% interval on the difference from the best, from its scatter over "
            "blocks of time. An interval that holds 0 is no clear loss. The rest of this report "
            "is about the best."
        )
        sections = [Section("Ranking", text, ranking), *sections]
        report.tables["ranking.csv"] = ranking
        metrics["ranking"] = ranking.to_dict("records")
        log.info(ranking.to_string(index=False, float_format="{:.4f}".format))
    for file, table in report.tables.items():
        write_csv(folder / file, table)
    write_json(folder / "metrics.json", metrics)
    write_report(folder / "report.html", f"Evaluation of {name}", sections, verdict)
    answers = "\n".join(map(str, verdict))
    log.info("%s\n%s\nReport: %s", describe_scores(metrics), answers, folder / "report.html")


def _held_out(path: str, settings: EvaluateSettings) -> Forecaster:
    forecaster = load_for_verb(find_checkpoint(path, held_out=True), settings)
    if forecaster.size("train") and not forecaster.size("val") + forecaster.size("test"):
        raise InputError(
            f"{path} was fitted to every event, as a final.ckpt is, so none of its scores is held "
            "out. Evaluate the run's best.ckpt, or add later events with events=FILE."
        )
    return forecaster


def _ranking(runs: dict[str, Forecaster]) -> pd.DataFrame:
    (first_path, first), *others = runs.items()
    keys = first.comparison_keys()
    size = first.size("test")
    for path, other in others:
        theirs = other.comparison_keys()
        if unlike := next((key for key in keys if keys[key] != theirs.get(key)), None):
            raise InputError(
                f"{first_path} and {path} have different {unlike}, so their scores cannot be "
                "compared. Train both with the same data settings and seed."
            )
    if size < 2:
        raise InputError(
            "The test period holds too few events to rank by. Give events=FILE with more."
        )
    losses = {path: run.block_losses(min(BLOCKS, size)) for path, run in runs.items()}
    ranking = rank(losses, size)
    ranking.insert(2, "model", [runs[path].settings.model.name for path in ranking["checkpoint"]])
    return ranking
