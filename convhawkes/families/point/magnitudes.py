"""What each model does with a column of magnitudes that no setting names."""

from convhawkes.data.catalogue import Magnitudes

_BY_MODEL: dict[str, Magnitudes] = {
    "etas": "used",
    "multiscale": "named",
}


def magnitudes_for(model: str) -> Magnitudes:
    return _BY_MODEL.get(model, "ignored")
