import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from convhawkes.core.errors import InputError
from convhawkes.data.columns.coordinates import far_outliers
from convhawkes.data.formats.tables import read_table
from tests.data.reading import rows_of

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)
# In ten-thousandths of a degree, and never 0,0.
points = st.lists(
    st.tuples(
        st.integers(-1_799_999, 1_799_999), st.integers(1, 899_999), st.sampled_from([-1, 1])
    ),
    min_size=1,
    max_size=6,
).map(lambda rows: [(x / 1e4, sign * y / 1e4) for x, y, sign in rows])


def read(columns, /, **options):
    table = read_table(pd.DataFrame(columns).assign(time=1.0))
    return rows_of(table, **options)


def places(columns, /, **options):
    events = read(columns, **options).events
    return list(zip(events.x.tolist(), events.y.tolist(), strict=True))


def comma(value):
    return f"{value:.4f}".replace(".", ",")


def sexagesimal(value, sides):
    minutes, seconds = divmod(round(abs(value) * 3600, 2), 60)
    return f"{minutes // 60:.0f}°{minutes % 60:.0f}'{seconds:.2f}\"{sides[value < 0]}"


@seeded
@given(points, st.sampled_from([str, comma, " {:+.4f} ".format, "{:.6e}".format]))
def test_columns_come_back(xy, spell):
    assert places({"Lng": [spell(x) for x, _ in xy], "LAT": [spell(y) for _, y in xy]}) == xy


@seeded
@given(
    points,
    st.sampled_from(
        ["{y},{x}", "({y}, {x})", "{y} {x}", "POINT ({x} {y})", "SRID=4326;point z({x} {y} 3)"]
    ),
)
def test_points_come_back(xy, spelling):
    assert places({"location": [spelling.format(x=x, y=y) for x, y in xy]}) == xy


@seeded
@given(points)
def test_degrees_minutes_and_seconds_come_back(xy):
    columns = {"lon": [sexagesimal(x, "EW") for x, _ in xy]}
    columns["lat"] = [sexagesimal(y, "NS") for _, y in xy]
    np.testing.assert_allclose(places(columns), xy, atol=1e-9)


@settings(seeded, max_examples=100)
@given(st.lists(st.text("0123456789-.,; ()°NWe'", max_size=12), min_size=1, max_size=3))
def test_any_text_is_read_or_refused(cells):
    for columns, options in [
        ({"lon": cells, "lat": "1"}, {}),
        ({"p": cells}, {"columns": {"point": "p"}}),
    ]:
        try:
            assert np.isfinite(places(columns, **options)).all()
        except InputError as error:
            assert "the DataFrame" in str(error)


def test_three_decimals_after_a_comma_are_not_thousands():
    assert places({"lon": ["140,568"], "lat": ["36,417"]}) == [(140.568, 36.417)]
    assert places({"point": ["36,417; 140,568"]}) == [(140.568, 36.417)]


def test_projected_metres_may_have_thousands_separators():
    columns = {"x": ["211,010.5"], "y": ["4,374,717"]}
    assert places(columns, crs="25831") == [(211010.5, 4374717)]


def test_axes_are_swapped_back_only_where_that_is_certain(caplog):
    assert places({"lat": [-118.2, -118.3], "lon": [34, 34.1]}) == [(-118.2, 34), (-118.3, 34.1)]
    assert "swapped" in caplog.text
    with pytest.raises(InputError, match=r"data\.columns\.x=y data\.columns\.y=x.*planar"):
        read({"x": [34, 34.1], "y": [118.2, 118.3]})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [211010.6, 213454.5], "y": [4374717.1, 4374030.9]}, r"set data\.crs"),
        ({"lon": ["36.707.602", "36.449"], "lat": ["34.802.462", "35.6"]}, "thousands separators"),
        ({"lon": ["36,707,602"] * 2, "lat": ["34,802,462"] * 2}, "thousands separators"),
        ({"lon": [36707602, 36449962], "lat": [34802462, 35688342]}, "thousands separators"),
        ({"x": [8.1], "y": [47], "crs": ["EPSG:32632"]}, "look like degrees"),
        ({"lon": [-118, 34, 34], "lat": [34, -118, -118]}, "row 1.*in some rows only"),
        ({"wkt": ["POINT (1 2)", "LINESTRING (1 2, 3 4)"]}, "not a single point"),
        ({"x": [1], "y": [2], "crs": ["EPSG:0"]}, "not a known CRS"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(InputError, match=message):
        read(columns)


def test_doubtful_projected_coordinates_get_a_warning(caplog):
    read({"x": [211_010], "y": [4_374_717]}, crs="EPSG:25831")
    assert not caplog.text
    read({"y": [211_010], "x": [4_374_717]}, crs="EPSG:25831")
    assert "swapped" in caplog.text
    read({"x": [211_010], "y": [4_374_717]}, crs="planar")
    assert "look like metres" in caplog.text


def test_unknown_places_are_counted():
    rows = read({"lon": [8, 0, None, -999, 0], "lat": [47, 0, 47, -999, 51]})
    assert rows.events.row.tolist() == [0, 4]
    assert rows.dropped == {"without coordinates": 1, "at 0,0": 1, "with impossible coordinates": 1}
    assert not read({"x": [0, 1], "y": [0, 1]}, crs="planar").dropped


def test_an_outlier_needs_a_gap():
    x, y = np.random.default_rng(0).normal(size=(2, 500))
    assert not far_outliers(x, y, False).any()
    assert not far_outliers(np.r_[x, x[:50] + 100], np.r_[y, y[:50]], False).any()  # a second town
    assert np.flatnonzero(far_outliers(np.r_[x, 100], np.r_[y, 0], False)).tolist() == [500]
    assert not far_outliers((np.r_[x - 5, 1] + 360) % 360 - 180, np.r_[y, 0], True).any()
