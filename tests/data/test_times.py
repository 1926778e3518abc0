from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from convhawkes.core.errors import InputError
from convhawkes.core.settings.data import DataSettings
from convhawkes.data.columns.times import read_times
from convhawkes.data.formats.tables import read_table
from convhawkes.data.records.clock import Clock

EPOCH = datetime(1970, 1, 1)
seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)
moments = st.lists(
    st.datetimes(datetime(1975, 1, 1), datetime(2030, 1, 1)).map(
        lambda time: time.replace(microsecond=0)
    ),
    min_size=1,
    max_size=8,
)


def days(columns, **options):
    frame = pd.DataFrame(columns if isinstance(columns, dict) else {"time": columns})
    return read_times(read_table(frame), DataSettings.parse(options))[0]


def assert_times(found, expected):
    expected = [datetime.fromisoformat(t) if isinstance(t, str) else t for t in expected]
    wanted = [(time - EPOCH) / timedelta(days=1) for time in expected]
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-10)


@seeded
@given(
    moments,
    st.sampled_from(
        [
            *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m-%d-%Y", "%Y%m%d"),
            *("%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%A, %d %b %Y", "%d%b%Y"),
        ]
    ),
    st.sampled_from([" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p", ", %H:%M:%S.000", "T%H%M%SZ"]),
)
def test_written_times_come_back(times, date, clock):
    times = [*times, datetime(2020, 1, 31, 1)]  # settles the order
    assert_times(days([time.strftime(date + clock) for time in times]), times)


@seeded
@given(moments, st.integers(-48, 56))
def test_offsets_and_unix_times_come_back(times, quarters):
    times = [*times, datetime(2020, 1, 31, 1, 1)]
    aware = [time.replace(tzinfo=UTC) for time in times]
    zone = timezone(timedelta(minutes=15 * quarters))
    assert_times(days([time.astimezone(zone).isoformat() for time in aware]), times)
    for scale in (1, 1000):
        numbers = [int(time.timestamp()) * scale for time in aware]
        form = "unix_s" if scale == 1 else "unix_ms"
        assert_times(days(numbers, time_format=form), times)


@seeded
@given(moments, st.sampled_from(["{:04d}", "{}", "{}.0"]))
def test_clocks_in_their_own_column_come_back(times, spelling):
    times = [*(time.replace(second=0) for time in times), datetime(2020, 1, 31, 23, 59)]
    columns = {
        "DATE OCC": [time.strftime("%m/%d/%Y 12:00:00 AM") for time in times],
        "TIME OCC": [spelling.format(100 * time.hour + time.minute) for time in times],
    }
    assert_times(days(columns), times)
    parts = {part: [getattr(t, part) for t in times] for part in ("year", "month", "day", "hour")}
    assert_times(days(parts | {"Minute": [time.minute for time in times]}), times)


@settings(seeded, max_examples=150)
@given(st.lists(st.text("0123456789-/.:, TZ+apmJané", max_size=22), min_size=1, max_size=3))
def test_any_text_is_read_or_refused(cells):
    try:
        assert not np.isinf(days(cells)).any()
    except InputError as error:
        assert "column time" in str(error)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1/2/2020", "13/2/2020"], ["2020-02-01", "2020-02-13"]),
        (["1/2/2020", "1/13/2020"], ["2020-01-02", "2020-01-13"]),
        (["01/02/99", "25/02/01"], ["1999-02-01", "2001-02-25"]),
        (["17/08/17", "02/09/17"], ["2017-08-17", "2017-09-02"]),
        (["17-08-01", "17-09-30"], ["2017-08-01", "2017-09-30"]),
        (["March 3rd, 2020 at 5 pm", "1. März 2020"], ["2020-03-03 17:00", "2020-03-01"]),
        (["3 de enero de 2020", "14 août 2020 6h15"], ["2020-01-03", "2020-08-14 06:15"]),
        (["2019-03", "Apr 2019", "05/2019"], ["2019-03-01", "2019-04-01", "2019-05-01"]),
        (["2020-01-01 24:00", "2020-01-01 12:30 AM"], ["2020-01-02", "2020-01-01 00:30"]),
        (["Sat Mar 07 10:00:00 PST 2020"], ["2020-03-07 18:00"]),
        (["2020-03-07 10:00:00.25 +0530"], ["2020-03-07 04:30:00.250"]),
        (["2020-01-05T00:00+01:00", "2020-07-05T00:00+02:00"], ["2020-01-05", "2020-07-05"]),
        (["1577836800", "1577880000.5"], ["2020-01-01", "2020-01-01 12:00:00.500"]),
        ([1577836800000, 1577880000000], ["2020-01-01", "2020-01-01 12:00"]),
        ([20200131, 20200201], ["2020-01-31", "2020-02-01"]),
        (["31.01.2020 10.15", "20200131T101530.5"], ["2020-01-31 10:15", "2020-01-31 10:15:30.5"]),
        ({"month": [201912, 202001]}, ["2019-12-01", "2020-01-01"]),
        (["31JAN2020:10:15:00", "2020-01-31 0905"], ["2020-01-31 10:15", "2020-01-31 09:05"]),
        ({"date": ["2020-01-01"], "time": ["10.15"]}, ["2020-01-01 10:15"]),
        ({"date": [5], "month": [1], "year": [2020]}, ["2020-01-05"]),
        ({"year": [2020], "month": [1], "day": [5], "time": [615]}, ["2020-01-05 06:15"]),
        ([202001311230], ["2020-01-31 12:30"]),
        ({"date": ["43831", "43831.5"]}, ["2020-01-01", "2020-01-01 12:00"]),
        ({"Date (dd/mm/yyyy)": ["01/02/2020"]}, ["2020-02-01"]),
        ({"date": ["2020-01-01"], "time": ["6:15 PM"]}, ["2020-01-01 18:15"]),
        ({"date": ["2020-01-01"] * 2, "hour": [0, 23]}, ["2020-01-01", "2020-01-01 23:00"]),
        ({"date": ["2020-01-01"], "time": ["0015"]}, ["2020-01-01 00:15"]),
        ({"date": [43831], "time": [0.75]}, ["2020-01-01 18:00"]),
        ({"Year": [2020], "Month": ["Feb"]}, ["2020-02-01"]),
        ({"year": [2019, 2020]}, ["2019-01-01", "2020-01-01"]),
        ({"timestamp": [1700000000], "event_date": ["01 May 2020"]}, ["2020-05-01"]),
    ],
)
def test_known_values(cells, expected):
    assert_times(days(cells), expected)


def test_plain_numbers_are_days_and_empty_cells_nan():
    np.testing.assert_array_equal(days(["0,5", "", "NA", "1200"]), [0.5, np.nan, np.nan, 1200])
    assert days([12, 36], time_format="hours").tolist() == [0.5, 1.5]
    assert days(pd.to_timedelta([12, 36], "h")).tolist() == [0.5, 1.5]
    assert np.isnan(days(["2020-01-01", " ", "n/a", "0000-00-00"])).tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2020", "03/04/2020"], "time_format=day_first or data.time_format=month_first"),
        (["13/02/2020", "14/02/2020", "02/13/2020"], "row 2.*not in the calendar"),
        (["2021-02-29"], "not in the calendar"),
        (["2020-01-01 25:00"], "not a time of day"),
        (["2020-01-01", "soon"], "'soon' is not a date"),
        (["2020-01-01 10:00Z", "2020-01-01 11:00"], "data.timezone"),
        ({"date": [1312020]}, "too large to be days"),
        (["2020-11-01", "2020-12-02", "13/01/2020"], "exchanged their day and month"),
        ([4e7, 5e7], "too large to be days"),
        ({"date": ["2020-01-01"] * 2, "time": [1275, 100]}, "'1275' is not a time of day"),
        ({"year": [2021], "month": [2], "day": [30]}, "column day"),
    ],
)
def test_refusals(cells, message):
    with pytest.raises(InputError, match=message):
        days(cells)


def test_a_format_settles_the_order():
    assert_times(days(["01/02/2020"], time_format="day_first"), ["2020-02-01"])
    assert_times(days(["01/02/2020"], time_format="month_first"), ["2020-01-02"])
    assert_times(days(["2020|032"], time_format="%Y|%j"), ["2020-02-01"])


def test_a_zone_removes_the_jump_of_daylight_saving():
    cells = ["2021-03-14 01:30", "2021-03-14 03:30", "2021-03-14T09:30Z"]
    found = days(cells, timezone="America/Chicago")
    assert_times(found, ["2021-03-14 01:30", "2021-03-14 02:30", "2021-03-14 03:30"])
    clock = Clock(True, zone="America/Chicago")
    assert clock.label(found[1]) == "2021-03-14 03:30"
    np.testing.assert_allclose(clock.days(clock.zoned(found)), found, rtol=0, atol=1e-10)


def test_the_clock_takes_any_kind_of_time():
    clock = Clock(True)
    noon = datetime(1970, 1, 2, 12)
    for time in ["1970-01-02 12:00", noon, np.datetime64(noon), pd.Timestamp(noon, tz="UTC")]:
        assert clock.days(time).tolist() == [1.5]
    assert clock.days([["1970-01-02"], ["1970-01-03"]]).tolist() == [[1], [2]]
    assert clock.days([]).shape == (0,)
    assert Clock(False).days(["2.5", 3]).tolist() == [2.5, 3]


@pytest.mark.parametrize(
    ("dated", "time"),
    [(True, "soon"), (True, 12.5), (True, None), (True, "2020-02-30"), (False, "2020-01-01")],
)
def test_the_clock_names_the_setting_of_a_bad_time(dated, time):
    with pytest.raises(InputError, match=r"^data\.start="):
        Clock(dated).days(time, "data.start")
