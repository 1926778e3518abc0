import numpy as np
import pandas as pd
import pytest

from convhawkes.core.errors import InputError
from convhawkes.core.settings.base import Limits
from convhawkes.core.settings.data import DataSettings
from convhawkes.core.settings.train import TrainSettings
from convhawkes.data.districts.read_districts import read_districts
from convhawkes.data.records.catalogue import Catalogue, Events, Resolution, Timeline
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import PARTIAL_BIN, Bins, count_events, split_bins
from convhawkes.forecasting.packing import pack, unpack

DATED, PLAIN = Clock(dated=True), Clock(dated=False)


def day(text):
    return float(DATED.days(text)[0])


def counted(t, text, clock=DATED, limits=None, recorded_days=0, **data):
    edges, resolution = np.quantile(t, [0, 0, 0.8, 0.9, 1]), Resolution(recorded_days, 0)
    catalogue = Catalogue(
        Events.of(t), Timeline(*edges), clock, None, None, resolution, (), False, {}, "test"
    )
    bins, unit = Bins.parse(text, clock, t[0]), np.arange(len(t)) % 2
    return count_events(catalogue, unit, 2, bins, DataSettings(**data), limits or Limits())


@pytest.mark.parametrize(
    ("text", "first", "frequency", "period"),
    [
        ("6h", "2020-02-13 12:00", "6h", 4),
        ("1D", "2020-02-13", "D", 7),
        ("1W", "2020-02-10", "7D", 52),
        ("1M", "2020-02-01", "MS", 12),
        ("3M", "2020-01-01", "3MS", 4),
    ],
)
def test_bins_follow_the_calendar(text, first, frequency, period):
    bins = Bins.parse(text, DATED, day("2020-02-13 14:30"))
    expected = pd.date_range(first, periods=41, freq=frequency)
    edges = bins.edges(0, 40)
    assert (DATED.times(edges) == expected).all()
    assert bins.index(edges).tolist() == list(range(41))
    assert bins.index(edges - 1e-5).tolist() == list(range(-1, 40))
    assert bins.weekday(np.arange(41)).tolist() == expected.day_of_week.tolist()
    assert bins.period == period
    assert unpack(Bins, pack(bins)) == bins


def test_season_and_horizon_of_months():
    bins = Bins.parse("1M", DATED, day("1965-01-20"))
    assert bins.season(np.arange(24)) == pytest.approx((np.arange(24) % 12 + 0.5) / 12, abs=0.01)
    assert [bins.spanning(0, days) for days in (1, 30, 90, 365)] == [1, 1, 3, 12]


@pytest.mark.parametrize(("text", "clock"), [("daily", DATED), ("0D", DATED), ("1M", PLAIN)])
def test_bad_bins_name_the_setting(text, clock):
    with pytest.raises(InputError, match=r"data\.bin"):
        Bins.parse(text, clock, 0)


def test_partial_months_are_left_out_and_counted():
    counts = counted(np.arange(day("2019-01-20"), day("2019-06-10")) + 0.5, "1M")
    assert counts.bins.label(0) == "2019-02-01"
    assert counts.values.sum(1).tolist() == [28, 31, 30, 31]
    assert counts.dropped == {PARTIAL_BIN: 12 + 9}


def test_a_short_wait_for_the_first_event_is_chance_unless_the_start_is_given():
    t = np.arange(3.05, 13, 0.1)
    assert counted(t, "1D", PLAIN).values.tolist() == [[5, 5]] * 10
    assert counted(t, "1D", PLAIN).splits == (0, 8, 9)
    assert len(counted(t, "1D", PLAIN, start=3.05)) == 9


def test_bins_finer_than_the_records_are_warned_of(caplog):
    counted(np.arange(100.0), "1D", recorded_days=1)
    assert "longer data.bin" not in caplog.text
    counted(np.arange(100.0), "6h", recorded_days=1)
    assert "longer data.bin" in caplog.text


def test_too_many_cells_times_bins_are_refused():
    with pytest.raises(InputError, match=r"limits\.cell_bins"):
        counted(np.arange(100.0), "1h", limits=Limits(cell_bins=1000))


def test_tables_are_split_by_bins_or_by_the_given_times():
    bins = Bins.parse("1M", DATED, day("2010-01-01"))
    assert split_bins(bins, 120, DataSettings()) == (0, 96, 108)
    assert split_bins(bins, 120, DataSettings(test_start="2015-01-01")) == (0, 48, 60)
    with pytest.raises(InputError, match="in that order"):
        split_bins(bins, 120, DataSettings(val_start="2016-01-01", test_start="2015-01-01"))


def test_late_reports_keep_their_district_in_a_new_history():
    days = pd.date_range("2020-01-01", periods=40)
    events = pd.DataFrame({"date": days.repeat(3), "district": ["a", "b", "c"] * 40})
    events["told"] = events["date"] + pd.to_timedelta([2, 0, 5] * 40, "D")
    data = {"bin": "1D", "columns": {"time": "date", "reported": "told"}}
    settings = TrainSettings.parse({"model": {"name": "road"}, "data": data})

    def known_after_30_days(trained_on, history):
        known = read_districts(events[events["district"].isin(trained_on)], settings)
        found = read_districts(events[events["district"].isin(history)], settings, known)
        return found.counts.known_at(30).values.sum(0).tolist()

    a, b, c = known_after_30_days(["a", "b", "c"], ["a", "b", "c"])
    assert c < a < b == 30
    assert known_after_30_days(["a", "b", "c"], ["b", "c"]) == [0, b, c]
    assert known_after_30_days(["b", "c"], ["a", "b", "c"]) == [b, c]
