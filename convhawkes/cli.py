"""`convhawkes VERB key=value ...`: compose the settings, check them, run the verb."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from convhawkes.core.errors import InputError

VERBS = {
    "train": "Fit a model to events. With no settings, to a simulated landscape.",
    "evaluate": "Score checkpoints on their test period and write a report.",
    "forecast": "Expected counts with intervals, as maps and tables.",
    "simulate": "Draw one possible future from a checkpoint.",
    "backtest": "Refit at several origins and score forecasts against baselines.",
    "intervene": "Choose the nodes of a network at which to intervene, within a budget.",
    "attribute": "Give unlabelled events a probability for each node.",
    "compare": "Train several variants over several seeds and tabulate them.",
    "export": "Copy a checkpoint without the events it holds.",
}


def main(arguments: Sequence[str] | None = None) -> None:
    verb, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if verb in ("-h", "--help"):
        print(_usage())
        return
    try:
        if verb not in VERBS:
            raise InputError(f"'{verb}' is not a verb. Choose from: {', '.join(VERBS)}.")
        import_module("convhawkes.commands.launch").launch(verb, rest)
    except InputError as error:
        if os.environ.get("CONVHAWKES_TRACEBACK"):
            raise
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None


def _usage() -> str:
    verbs = "\n".join(f"  {verb:<10} {purpose}" for verb, purpose in VERBS.items())
    return (
        "usage: convhawkes VERB [key=value ...] [--multirun] [--config-dir DIR]\n\n"
        f"{verbs}\n\n"
        "`convhawkes VERB --help` lists that verb's settings."
    )
