"""The verbs. Each is run by the module of its name, and configured by conf/VERB.yaml."""

from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package in a wheel, beside it in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


class Verb(NamedTuple):
    purpose: str
    settings: str  # module:class
    subject: str  # the setting that a bare path stands for
    examples: tuple[str, ...]


VERBS = {
    "train": Verb(
        "Fit a model to events. With no settings, to a simulated landscape.",
        "core.settings.train:TrainSettings",
        "data.path",
        ("data.path=events.csv model=multiscale out=run", "resume=run trainer.max_epochs=300"),
    ),
    "inspect": Verb(
        "Show how a file of events will be read, without training.",
        "core.settings.inspect:InspectSettings",
        "data.path",
        ("events.csv", "data.path=events.csv data.columns.time=date"),
    ),
    "evaluate": Verb(
        "Score checkpoints on their test period and write a report.",
        "core.settings.inference:EvaluateSettings",
        "checkpoint",
        ("checkpoint=run horizon=1W", "'checkpoint=[one,other]'"),
    ),
    "forecast": Verb(
        "Expected counts with intervals, as maps and tables.",
        "core.settings.inference:ForecastSettings",
        "checkpoint",
        ("checkpoint=run horizon=1W", "checkpoint=run horizon=3M step=1M areas=states.geojson"),
    ),
    "score": Verb(
        "Compare forecasts, as they were issued, with what then happened.",
        "core.settings.inference:ScoreSettings",
        "forecast",
        ("forecast=week_1 events=latest.csv", "'forecast=week_*' events=latest.csv"),
    ),
    "simulate": Verb(
        "Draw one possible future from a checkpoint.",
        "core.settings.inference:SimulateSettings",
        "checkpoint",
        ("checkpoint=run horizon=1Y seed=1",),
    ),
    "backtest": Verb(
        "Refit at several origins and score forecasts against baselines.",
        "core.settings.backtest:BacktestSettings",
        "data.path",
        ("data.path=events.csv model=multiscale backtest.folds=12 backtest.quick=true",),
    ),
    "intervene": Verb(
        "Choose the nodes of a network at which to intervene, within a budget.",
        "families.network.intervention.settings:InterveneSettings",
        "checkpoint",
        ("checkpoint=run budget=0.2 costs=costs.csv cost_unit=hours",),
    ),
    "attribute": Verb(
        "Give unlabelled events a probability for each node.",
        "families.attribution.settings:AttributeSettings",
        "data.path",
        ("data.path=events.csv data.columns.node=rivalry",),
    ),
    "compare": Verb(
        "Train several variants over several seeds and tabulate them.",
        "core.settings.compare:CompareSettings",
        "data.path",
        ("data.path=events.csv 'compare.models=[hawkes,multiscale]'",),
    ),
    "export": Verb(
        "Copy a checkpoint without the events it holds.",
        "core.settings.inference:ExportSettings",
        "checkpoint",
        ("checkpoint=run out=to_share",),
    ),
}


def settings_class(verb: str) -> Any:
    module, name = VERBS[verb].settings.split(":")
    return getattr(import_module(f"convhawkes.{module}"), name)
