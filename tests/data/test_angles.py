"""Spellings of degrees, and where their signs are written."""

import numpy as np
import pandas as pd
import pytest

from convhawkes.core.errors import InputError
from tests.data.reading import assert_same, catalogue_of, invented, rows_of

EVENTS = invented()
WEST = -(71 + 10 / 60 + 30 / 3600)


def longitude(**columns):
    return rows_of(pd.DataFrame([{"time": 1, "lat": 34} | columns])).events.x[0]


@pytest.mark.parametrize(
    "cell",
    [
        *("71 10 30 W", "W 71 10 30", "-71:10:30", "71:10:30W", "71-10-30W", "-71 10 30"),
        *("71°10.5W", "71° 10,5' W", "W71°10′30″", "71º10'30''O", "71d10m30sW", "71W10.5"),
        *("71 deg 10' 30.00\" W", "71.175 west", "71.175°w", "0711030W", "−71°10'30\""),
    ],
)
def test_spellings(cell):
    assert longitude(lon=cell) == pytest.approx(WEST)


@pytest.mark.parametrize("cell", ["71 70 30 W", "71.5 10 W", "71 10 30 Q", "71 10 30 5"])
def test_what_is_no_angle(cell):
    with pytest.raises(InputError, match="is not an angle"):
        longitude(lon=cell)


def test_less_than_a_degree_keeps_its_sign():
    assert longitude(lon="-0:30:00") == -0.5


def test_o_is_west_or_east_by_the_language(caplog):
    assert (longitude(longitud="8 O"), longitude(Längengrad="8 O")) == (-8, 8)
    assert not caplog.text
    assert longitude(lon="8 O") == -8
    assert "data.hemisphere=E" in caplog.text


def test_parts_and_hemispheres_in_columns_of_their_own():
    assert longitude(lon_deg=71, lon_min=10, lon_sec=30, EW="W") == pytest.approx(WEST)
    assert longitude(lon=71, lon_dir="W") == -71
    assert longitude(lon=71, wind_dir="W") == 71


@pytest.mark.parametrize(
    "names",
    [
        ("Lon_W", "Lat_S"),
        ("Longitude (°W)", "Latitude (°S)"),
        ("LONW", "LATS"),
        ("Longitud Oeste", "Latitud Sur"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_hemisphere_in_the_header(names, sign):
    table = EVENTS.assign(lon=sign * EVENTS.lon, lat=sign * EVENTS.lat)
    assert_same(rows_of(table.set_axis(["time", *names], axis=1)), EVENTS)


@pytest.mark.parametrize(("axis", "side"), [("lon", "W"), ("lat", "S")])
def test_lost_minus_signs_are_left_out_or_mended(axis, side):
    table = EVENTS.copy()
    table.loc[:5, axis] *= -1
    ((reason, count),) = catalogue_of(table).dropped.items()
    assert (count, f"data.hemisphere={side}" in reason) == (6, True)
    assert_same(rows_of(table, hemisphere=side), EVENTS)


@pytest.mark.parametrize("shift", [70.3, 250.3])
def test_a_region_across_a_meridian_has_lost_no_signs(shift):
    assert not catalogue_of(EVENTS.assign(lon=(EVENTS.lon + shift + 180) % 360 - 180)).dropped


def test_one_point_among_decimal_commas():
    table = pd.DataFrame({"time": 1, "lon": ["8,125", "8.25"], "lat": 1, "mark": ["1,5", "2.25"]})
    events = rows_of(table).events
    np.testing.assert_array_equal([events.x, events.mark], [[8.125, 8.25], [1.5, 2.25]])
    with pytest.raises(InputError, match="unlike the rest"):
        rows_of(pd.concat([table, table.assign(mark="1.234")]))
