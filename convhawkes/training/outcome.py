"""What a fit came to: why it stopped, which epoch it kept, and what its networks gained."""

from dataclasses import dataclass
from typing import Any

_NETWORKS = {"encoder": "The image encoder", "history": "The history network"}
_PERIODS = {"val": "validation", "test": "the test"}
_LEFT_OUT = {
    "encoder": "it showed no gain in cross-validation on the training events",
    "history": "it showed no clear gain on the validation events",
}


@dataclass(frozen=True)
class FitResult:
    seconds: float
    epochs: int
    useful_epochs: int  # up to the last that gained
    kept_epoch: int  # whose weights are in place, from 1; 0 if none was run
    stopped: str  # the reason, as a clause
    iterations: int
    is_main_process: bool


def describe_outcome(metrics: dict[str, Any]) -> list[str]:
    """The sentences that the screen and fit.html share, from the content of metrics.json."""
    sentences = [
        f"Training stopped after epoch {metrics['epochs']}, as {metrics['stopped']}. "
        f"It kept epoch {metrics['kept_epoch']}."
    ]
    for name, network in metrics["networks"].items():
        if not network["kept"]:
            sentences.append(f"{_NETWORKS[name]} was left out: {_LEFT_OUT[name]}.")
            continue
        sentences.append(f"{_NETWORKS[name]} was kept.")
        if gains := [f"{gain:.3f} in {_PERIODS[split]}" for split, gain in network["gain"].items()]:
            sentences[-1] += (
                f" Its gain over the same model without it, in nats per event, is "
                f"{' and '.join(gains)}."
            )
    return sentences
