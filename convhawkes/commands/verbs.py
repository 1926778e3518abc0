"""The verbs. Each is run by the module of its name, and configured by conf/VERB.yaml."""

from importlib import import_module
from typing import Any, NamedTuple


class Verb(NamedTuple):
    purpose: str
    settings: str  # module:class


VERBS = {
    "train": Verb(
        "Fit a model to events. With no settings, to a simulated landscape.",
        "core.settings.train:TrainSettings",
    ),
    "inspect": Verb(
        "Show how a file of events will be read, without training.",
        "core.settings.inspect:InspectSettings",
    ),
    "evaluate": Verb(
        "Score checkpoints on their test period and write a report.",
        "core.settings.inference:EvaluateSettings",
    ),
    "forecast": Verb(
        "Expected counts with intervals, as maps and tables.",
        "core.settings.inference:ForecastSettings",
    ),
    "simulate": Verb(
        "Draw one possible future from a checkpoint.", "core.settings.inference:SimulateSettings"
    ),
    "backtest": Verb(
        "Refit at several origins and score forecasts against baselines.",
        "core.settings.backtest:BacktestSettings",
    ),
    "intervene": Verb(
        "Choose the nodes of a network at which to intervene, within a budget.",
        "families.network.intervention.settings:InterveneSettings",
    ),
    "attribute": Verb(
        "Give unlabelled events a probability for each node.",
        "families.attribution.settings:AttributeSettings",
    ),
    "compare": Verb(
        "Train several variants over several seeds and tabulate them.",
        "core.settings.compare:CompareSettings",
    ),
    "export": Verb(
        "Copy a checkpoint without the events it holds.", "core.settings.inference:ExportSettings"
    ),
}


def settings_class(verb: str) -> Any:
    module, name = VERBS[verb].settings.split(":")
    return getattr(import_module(f"convhawkes.{module}"), name)
