"""One folder for each family of models. None imports another."""

from convhawkes.core.registry import defer

_MODELS = {
    "hpp": "point.model.convhawkes",
    "hawkes": "point.model.convhawkes",
    "convhawkes": "point.model.convhawkes",
    "dmpp": "point.model.dmpp",
    "multiscale": "point.model.multiscale.model",
    "neural": "point.model.neural.model",
    "etas": "point.model.etas",
    "rmtpp": "point.model.rmtpp",
    "road": "road.model",
    "road_neural": "road.model",
    "network": "network.model",
    "district": "district.model.model",
}
_FAMILIES = ("point", "road", "network", "district")
MODEL_NAMES = tuple(_MODELS)

defer("model", {name: f"{__name__}.{module}" for name, module in _MODELS.items()})
defer("family", {family: f"{__name__}.{family}.forecaster" for family in _FAMILIES})
defer("family", {f"road_{on}": f"{__name__}.road.{on}" for on in ("on_cells", "on_districts")})
defer("report", {family: f"{__name__}.{family}.report" for family in _FAMILIES[1:]})
defer("report", {"point": f"{__name__}.point.report.point_report"})
