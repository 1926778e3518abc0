"""Bring the checkpoints of earlier releases up to the present format."""

from functools import reduce
from typing import Any

FORMAT_VERSION = 3
KEY = "convhawkes"

_FIELDS_OF_FORMAT_2 = {
    "facts": "features",
    "images": "rasters",
    "pace": "seasonality",
    "place": "domain",
    "plane": "projection",
    "projection": "plane_crs",
}
_FIELDS_OF_FORMAT_3 = (
    ("design", "levels", "classes"),
    ("design", "exposure", "unit_counts"),
    ("covariates", "levels", "intercepts"),
    ("domain.travel", "seconds", "distances"),
)


def migrate(checkpoint: dict[str, Any]) -> None:
    """Change a checkpoint of any released format, in place."""
    steps = _to_format_2, _to_format_3
    for step in steps[checkpoint[KEY]["format"] - 1 :]:
        step(checkpoint)
    checkpoint[KEY]["format"] = FORMAT_VERSION


def _to_format_2(checkpoint: dict[str, Any]) -> None:
    checkpoint[KEY]["data"] = _renamed(checkpoint[KEY]["data"])
    encoder = checkpoint[KEY]["settings"]["model"].get("encoder", {})
    if encoder.get("name") == "backbone":
        encoder |= {"stages": 1, "mix_bands": True}
    stopping = checkpoint.get("callbacks", {}).get("Keeper", {})
    for weights in (checkpoint["state_dict"], stopping.get("best_weights", {})):
        for name in [name for name in weights if name.startswith(("model.reader.", "reader."))]:
            weights[name.replace("reader.", "raster_encoder.", 1)] = weights.pop(name)


def _to_format_3(checkpoint: dict[str, Any]) -> None:
    """Every family keeps its uncertainty in one place, and five fields say what they hold."""
    data = checkpoint[KEY]["data"]
    laplace = data.pop("laplace", None)
    checkpoint[KEY]["uncertainty"] = data.pop("uncertainty", laplace and {"laplace": laplace})
    for record, old, new in _FIELDS_OF_FORMAT_3:
        fields = reduce(lambda stored, key: stored.get(key) or {}, record.split("."), data)
        if old in fields:
            fields[new] = fields.pop(old)
    if centres := data.get("centres"):
        centres |= {"weight": centres["mark"], "mark": 0 * centres["mark"]}


def _renamed(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    return {_FIELDS_OF_FORMAT_2.get(key, key): _renamed(item) for key, item in stored.items()}
