"""The report's sections on types and features, from their entries in metrics.json."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from convhawkes.plots.html_report import Section

_PERIODS = {"val": "validation", "test": "the test"}
_LINKS = 3  # that are named in words


def kind_sections(metrics: dict[str, Any]) -> Iterator[Section]:
    if types := metrics.get("types"):
        yield _what_triggers_what(types)
    for name, feature in metrics.get("features", {}).items():
        text = (
            "How many short-lived follow-on events an event has (productivity), and how far away "
            "(reach), as multiples of the average."
        )
        if gains := [
            f"{gain:+.3f} in {_PERIODS[split]}" for split, gain in feature["gain"].items()
        ]:
            text += f" Knowing {name} is worth, in nats per event, {' and '.join(gains)}."
        table = pd.DataFrame(feature["classes"]).round(2).rename(columns={"value": name})
        yield Section(f"Effect of {name}", text, table)


def _what_triggers_what(types: dict[str, Any]) -> Section:
    names = types["names"]
    mean, low, high = (np.array(types[key]) for key in ("offspring", "q05", "q95"))
    cells = np.vectorize("{:.3f} ({:.3f} to {:.3f})".format)(mean, low, high)
    table = pd.DataFrame(np.c_[names, cells], columns=["one event of this type", *names])
    across = np.where(np.eye(len(names), dtype=bool), 0, low)
    leading = np.column_stack(np.divmod(np.argsort(-across, None)[:_LINKS], len(names)))
    links = [
        f"{names[j]} sets off {names[k]} ({mean[j, k]:.2g})" for j, k in leading if across[j, k]
    ]
    text = (
        f"The clearest links: {'; '.join(links)}." if links else "No type clearly sets off another."
    )
    text += (
        " Each row is one event, and each column the follow-on events of that type, with a 90% "
        f"interval. Only triggering that fades within about {types['short_lived_days']:.3g} days "
        "counts, so places that types merely share do not. A passing cause that they share does."
    )
    return Section("What triggers what", text, table)
