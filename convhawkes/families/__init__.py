"""One folder for each family of models. None imports another."""

from convhawkes.core.registry import defer

_MODELS = {
    "hpp": "point.models.convhawkes",
    "hawkes": "point.models.convhawkes",
    "convhawkes": "point.models.convhawkes",
    "dmpp": "point.models.dmpp",
    "multiscale": "point.models.multiscale.model",
    "etas": "point.models.etas",
    "rmtpp": "point.models.rmtpp",
    "road": "road.model",
    "road_neural": "road.model",
    "network": "network.model",
    "district": "district.models.model",
}
_FAMILIES = ("point", "road", "network", "district")
MODEL_NAMES = tuple(_MODELS)

defer("model", {name: f"{__name__}.{module}" for name, module in _MODELS.items()})
defer("family", {family: f"{__name__}.{family}.forecast" for family in _FAMILIES})
