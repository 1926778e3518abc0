"""`convhawkes train`: fit a model, and fill a run's folder."""

import logging
import shlex
import shutil
import sysconfig
from pathlib import Path
from typing import Any

from convhawkes.core.settings.train import TrainSettings
from convhawkes.training.outcome import describe_outcome
from convhawkes.training.run_folder import open_run

log = logging.getLogger(__name__)


def run(settings: TrainSettings) -> float | None:
    """Return the validation NLL, for a sweeper to minimise."""
    with open_run(settings) as (forecaster, folder):
        # Lightning takes seconds to import; a mistake in the data is reported before that.
        from convhawkes.forecasting.report import report_of
        from convhawkes.training.pipeline import train_into

        result = train_into(forecaster, folder)
    if result is None:
        return None
    metrics, pictures = result
    log.info("Scores, in nats per observation; lower is better:\n%s", describe_scores(metrics))
    log.info("Pictures: %s\n%s", ", ".join(map(str, pictures)), _next_steps(settings, folder))
    outcome = " ".join(describe_outcome(metrics))
    report_of(forecaster).write_fit_page(folder / "fit.html", metrics, pictures, outcome)
    log.info("Open %s", folder / "fit.html")
    return metrics["val"].get("nll_time", metrics["val"]["nll"])


def describe_scores(metrics: dict[str, Any]) -> str:
    lines = []
    for split, events in metrics["events"].items():
        scores = metrics.get(split, {}).items()
        shown = (f"{name} {value:.4f}" for name, value in scores if isinstance(value, float))
        lines.append(f"  {split:<5} {events:>9,} events  {'  '.join(shown)}")
    return "\n".join(lines)


def _next_steps(settings: TrainSettings, folder: Path) -> str:
    best = shlex.quote(str(folder / "best.ckpt"))
    final = shlex.quote(str(folder / "final.ckpt")) if settings.refit else best
    program = _program("convhawkes")
    steps = [
        f"{program} evaluate checkpoint={best}",
        f"{program} forecast checkpoint={final} horizon=30",
    ]
    if "tensorboard" in settings.logger:
        steps.append(f"{_program('tensorboard')} --logdir {shlex.quote(str(folder))}")
    return "\n  ".join(["Next:", *steps])


def _program(name: str) -> str:
    """How to call a script of this environment, which need not be activated."""
    script = Path(sysconfig.get_path("scripts")) / name
    if not script.exists() or shutil.which(name) == str(script):
        return name
    nearby = script.is_relative_to(Path.cwd())
    return shlex.quote(str(script.relative_to(Path.cwd()) if nearby else script))
