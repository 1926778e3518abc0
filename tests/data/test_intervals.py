"""Coarse times, times in several columns, and precision that differs by row."""

import numpy as np
import pandas as pd
import pytest

from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.columns.times import read_intervals
from convhawkes.data.formats.tables import read_table
from tests.data.reading import as_days, assert_same, by_row, catalogue_of, invented, rows_of

EVENTS = invented()
PLACES = EVENTS[["lon", "lat"]]
MONTH = 365.25 / 12


def written(**patterns):
    return PLACES.assign(**{name: EVENTS.time.dt.strftime(p) for name, p in patterns.items()})


@pytest.mark.parametrize(
    ("cells", "days", "start", "end"),
    [
        (["2023-02"], MONTH, "2023-02-01", "2023-03-01"),
        (["2023-01-01", "2023-02-01"], MONTH, "2023-01-01", "2023-03-01"),
        (["2023-01-31", "2023-02-28", "2023-03-31"], MONTH, "2023-01-01", "2023-04-01"),
        (["2023-01-15", "2023-02-15", "2023-03-15"], MONTH, "2023-01-01", "2023-04-01"),
        (["2020-01-01", "2021-01-01"], 365.25, "2020-01-01", "2022-01-01"),
        (["2020-07-01", "2021-07-01", "2022-07-01"], 365.25, "2020-01-01", "2023-01-01"),
        (["2021-Q4", "2022-Q1"], 3 * MONTH, "2021-10-01", "2022-04-01"),
        (["2022-05-03", "2022-05-10", "2022-05-24"], 7, "2022-05-03", "2022-05-31"),
        (["2022-W18"], 7, "2022-05-02", "2022-05-09"),
        (["2022-05-03", "2022-05-04", "2022-05-10"], 1, "2022-05-03", "2022-05-11"),
    ],
)
def test_a_few_periods_keep_their_length(cells, days, start, end):
    catalogue = catalogue_of(PLACES.assign(date=np.resize(cells, len(PLACES))))
    assert catalogue.resolution.days == days
    assert [catalogue.timeline.start, catalogue.timeline.end] == as_days([start, end]).tolist()


def test_given_weeks_start_on_the_day_of_the_records():
    table = PLACES.assign(date=np.resize(["2022-05-03", "2022-05-10"], len(PLACES)))
    catalogue = catalogue_of(table, resolution={"days": 7})
    assert catalogue.clock.label(catalogue.timeline.start) == "2022-05-03"


@pytest.mark.parametrize(
    ("columns", "start", "span"),
    [
        ({"week": "2020-W53"}, "2020-12-28", 7),
        ({"date": "2021-W05-3"}, "2021-02-03", 1),
        ({"ano": 2021, "SE": 5}, "2021-02-01", 7),
        ({"month": "Feb-21"}, "2021-02-01", 28),
        ({"period": "2021M02"}, "2021-02-01", 28),
        ({"Y": 2021, "M": 2, "D": 3}, "2021-02-03", 1),
        ({"year": 2021, "month": 2, "onset_date": 20210203}, "2021-02-03", 1),
        ({"date": "2019-03-10/16"}, "2019-03-10", 7),
        ({"date": "28 Feb - 3 Mar 2019"}, "2019-02-28", 4),
        ({"date": "2021w5"}, "2021-02-01", 7),
        ({"week": "W05 2021"}, "2021-02-01", 7),
        ({"year_week": "2021-05"}, "2021-02-01", 7),
        ({"EpiWeek": 202105}, "2021-02-01", 7),
        ({"period": 202130}, "2021-07-26", 7),
        ({"MMWR Week": 202105}, "2021-01-31", 7),
        ({"MMWR Year": 2021, "MMWR Week": 5}, "2021-01-31", 7),
        ({"year": 2014, "week": 53}, "2014-12-28", 7),  # which only MMWR has
        ({"Jahr": 2021, "KW": "KW05"}, "2021-02-01", 7),
        ({"epi_week": 5, "epi_year": 2021}, "2021-02-01", 7),
        ({"year": 2021, "month": 2, "week": 5}, "2021-02-01", 7),
        ({"week_ending": "2021-02-06"}, "2021-01-31", 7),
        ({"year": 2021, "quarter": "Q2"}, "2021-04-01", 91),
        ({"year": 2020, "doy": 366}, "2020-12-31", 1),
        ({"date": "2019-02-00"}, "2019-02-01", 28),
        ({"date": "2019-02-XX"}, "2019-02-01", 28),
        ({"date": 20190200}, "2019-02-01", 28),
        ({"date": "2020-00-00"}, "2020-01-01", 366),
        ({"year": 2019, "month": 2, "day": 0}, "2019-02-01", 28),
        ({"date": "2019-03-10 to 2019-03-16"}, "2019-03-10", 7),
        ({"date": "2019-03-10/2019-03-16"}, "2019-03-10", 7),
        ({"date": "10/03/2019 - 16/03/2019"}, "2019-03-10", 7),
        ({"date": "10–16 March 2019"}, "2019-03-10", 7),
        ({"date": "March 10-16, 2019"}, "2019-03-10", 7),
        ({"date": "2019-03-10 10:60:00"}, "2019-03-10 11:00", 0),
        ({"date": "2019-12-31 24:15"}, "2020-01-01 00:15", 0),
        ({"date": "2019-03-10", "time": "2415"}, "2019-03-11 00:15", 0),
        ({"date": "2019-03-10", "hour": 24, "minute": 60}, "2019-03-11 01:00", 0),
        ({"date": "2019-03-10", "time": " 7: 5: 3"}, "2019-03-10 07:05:03", 0),
    ],
)
def test_the_interval_that_cells_name(columns, start, span):
    times = read_intervals(read_table(pd.DataFrame([columns])), DataSettings())
    assert (times.t[0], times.span[0]) == (pytest.approx(as_days([start])[0], abs=1e-9), span)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"week": "2021-W53"}, "no week of its year"),
        ({"date": "2019-03-16 to 2019-03-10"}, "ends before it starts"),
        ({"date": "2019-00-10"}, "not in the calendar"),
        ({"date": "2019-03-10 10:61"}, "not a time of day"),
    ],
)
def test_impossible_intervals(columns, message):
    with pytest.raises(InputError, match=message):
        read_intervals(read_table(pd.DataFrame([columns])), DataSettings())


def test_a_doubtful_system_of_weeks_is_named_and_can_be_set(caplog):
    table = PLACES.assign(year=2021, week=1)
    assert rows_of(table, time_format="mmwr_week").events.t[0] == as_days(["2021-01-03"])
    assert not caplog.text
    assert rows_of(table).events.t[0] == as_days(["2021-01-04"])
    assert "mmwr_week" in caplog.text


@pytest.mark.parametrize(
    "patterns",
    [
        {"Yr": "%Y", "Mo": "%m", "Dy": "%d", "Hr": "%H", "Mn": "%M", "Sec": "%S"},
        {"YYYY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M", "ss": "%S"},
        {"Año": "%Y", "Mes": "%m", "Día": "%d", "Hora": "%X"},
        {"OCC_YEAR": "%Y", "OCC_MONTH": "%B", "OCC_DAY": "%d", "OCC_TIME": "%X"},
        {"year": "%Y", "jday": "%j", "hour": "%H", "min": "%M", "sec": "%S"},
        {"date": "%F", "hour": "%H", "minute": "%M", "second": "%S"},
        {"Date": "%F", "Time (local)": "%X"},
        {"Date": "%F", "Origin Time": "%X"},
        {"Incident Date": "%F", "Time": "%I:%M:%S %p"},
        {"Datum": "%d.%m.%Y", "Zeit": "%X"},
        {"Year": "%Y", "Month": "%m", "Occurred": "%m/%d/%Y %X"},
        {"Year": "%Y", "Month": "%b", "Day": "%A", "Logged": "%d %b %Y %X"},
        {"Year": "%Y", "Month": "%m", "Day": "%d", "CallDateTime": "%F %X"},
        {"Year": "%Y", "Date Reported": "2024-01-01", "Date Occurred": "%F %X"},
    ],
    ids=",".join,
)
def test_times_in_several_columns(patterns):
    assert_same(rows_of(written(**patterns)), EVENTS)


@pytest.mark.parametrize(
    "missing",
    [
        lambda t, gone: {"date": t.dt.strftime("%F"), "time": t.dt.strftime("%X").mask(gone)},
        lambda t, gone: {"time": t.dt.strftime("%F %X").mask(gone, t.dt.strftime("%F"))},
        lambda t, gone: {"time": t.dt.strftime("%d %b %Y %X").mask(gone, t.dt.strftime("%F"))},
    ],
)
def test_a_row_without_a_clock_is_spread_over_its_day(missing, caplog):
    gone = np.arange(len(EVENTS)) % 2 == 0
    t = by_row(catalogue_of(PLACES.assign(**missing(EVENTS.time, gone)))).t
    true = as_days(EVENTS.time)
    np.testing.assert_allclose(t[~gone], true[~gone], rtol=0, atol=1e-4)
    assert (t[gone] // 1 == true[gone] // 1).all()
    assert 0.2 < (t[gone] % 1).std() < 0.4
    assert "30 to within a day" in caplog.text


def test_vague_dates_stay_in_their_interval_and_in_the_window_in_any_order():
    dates = [*pd.date_range("2019-01-01", periods=40).strftime("%F"), *["2019"] * 10]
    table = PLACES.assign(date=[*dates, *["2019-01"] * 10])
    catalogue = catalogue_of(table)
    day = by_row(catalogue).t - as_days(["2019-01-01"])
    assert (catalogue.resolution.days, catalogue.timeline.end - catalogue.timeline.start) == (1, 40)
    assert day[50:].max() < 31 and np.ptp(day[50:]) > 15
    np.testing.assert_array_equal(catalogue_of(table[::-1]).events.t, catalogue.events.t)


def test_codes_and_end_dates_give_each_event_its_interval():
    table = PLACES.assign(date="2019-02-15", code=np.resize([1, 2, 3], 60), end=None)
    table.loc[50:, "end"] = "2019-02-16"
    columns = {"time_precision": "code", "until": "end"}
    options = {"columns": columns, "precision": {"days": {1: 1, 2: 7, 3: 30}}}
    rows = rows_of(table, **options)
    assert (rows.events.t - as_days(["2019-02-15"]))[[0, 1, 2, 53]].tolist() == [0, -3, -14, 0]
    assert rows.span[[0, 1, 2, 53]].tolist() == [1, 7, 28, 2]
    with pytest.raises(InputError, match=r"'4' is not among the codes of data\.precision\.days"):
        rows_of(table.assign(code=4), **options)


def test_each_place_is_spread_over_its_own_radius_within_the_region():
    table = invented(400).assign(code=np.resize([1, 2, 6, 1], 400))
    table.loc[table.code > 1, ["lon", "lat"]] = -71, -34
    options = {"columns": {"place_precision": "code"}, "precision": {"km": {1: 0, 2: 25, 6: 500}}}
    catalogue = catalogue_of(table, **options)
    events = by_row(catalogue)
    moved = np.hypot(*(catalogue.recorded_places(events) - [events.x, events.y]))
    assert catalogue.resolution.km == 0
    assert not moved[table.code == 1].any()
    assert 22 < moved[table.code == 2].max() <= 25
    assert np.median(moved[table.code == 6]) > 60
    assert catalogue.grid.contains(events.x, events.y).all()


def test_detections_of_one_overpass_are_spread_over_their_day(caplog):
    passes = pd.date_range("2022-08-01 01:17", periods=20, freq="1447min")
    table = invented(400).assign(time=np.repeat(passes, 20))
    assert catalogue_of(table).resolution.days == 1
    assert "overpass" in caplog.text
    assert (
        catalogue_of(table.assign(lon=np.repeat(table.lon[:20].to_numpy(), 20))).resolution.days < 1
    )
