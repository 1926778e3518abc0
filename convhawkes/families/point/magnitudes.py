"""How each model treats an unnamed magnitude column. No torch here, as `inspect` imports it."""

from convhawkes.data.events.read_catalogue import Magnitudes

_BY_MODEL: dict[str, Magnitudes] = {
    "etas": "used",
    "multiscale": "named",
    "neural": "named",
}


def magnitudes_for(model: str) -> Magnitudes:
    return _BY_MODEL.get(model, "ignored")
