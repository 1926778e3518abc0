"""No feature of a vector layer is lost in silence."""

import json

import pytest

from convhawkes.core.settings.data import RasterSettings
from convhawkes.data.formats.vectors import read_features
from convhawkes.data.rasters.shapes import rasterise
from convhawkes.data.records.projection import PLANAR, Projection
from tests import toys


def line(start=1.0, kind="Feature"):
    geometry = {"type": "LineString", "coordinates": [[start, 1.5], [4.0, 1.5]]}
    return {"type": kind, "properties": {}, "geometry": geometry}


@pytest.mark.parametrize(
    ("other", "warning"),
    [
        (line(kind="FEATURE"), "only 1 features were read"),
        (line(start=None), "1 of 2 features have no readable geometry"),
        (line(start=float("nan")), "1 of 2 features have no readable geometry"),
    ],
)
def test_an_unreadable_feature_is_reported(other, warning, tmp_path, caplog):
    path = tmp_path / "streets.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [line(), other]}))
    channels = rasterise(str(path), RasterSettings(), Projection(PLANAR, None), toys.square(5, 5))
    assert channels["lines"].sum() == pytest.approx(3)
    assert warning in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_geojson_is_read_as_windows_saves_it(encoding, tmp_path):
    named = line() | {"properties": {"name": "Rue de Genève"}}
    text = json.dumps({"type": "FeatureCollection", "features": [named]}, ensure_ascii=False)
    (path := tmp_path / "streets.geojson").write_text(text, encoding)
    features = read_features(path, "roads.path")
    assert features.fields["name"].to_pylist() == ["Rue de Genève"]
    assert features.shapes[0].length == 3
