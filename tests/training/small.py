"""A small problem for each model, as Python's settings and as the command line's."""

BRIEFLY = {"optimizer": {"steps": 3}}
_POINTS = {"data": {"end": 30}, "raster": {"size": 8}}
_ROADS = {"data": {"end": 30}, "roads": {"cell_km": 1.0}}
_OWN = {
    "road": _ROADS,
    "road_neural": _ROADS,
    "network": {"data": {"end": 40}},
    "district": {"data": {"end": "2015-01-01"}},
}


def source(model):
    return _OWN.get(model, _POINTS)


def words(model):
    groups = (source(model) | BRIEFLY).items()
    settings = [f"{group}.{key}={value}" for group, own in groups for key, value in own.items()]
    return ["train", f"model={model}", *settings]
