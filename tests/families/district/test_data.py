import json

import numpy as np
import pandas as pd
import pytest
import shapely

from convhawkes import InputError
from convhawkes.core.settings.train import TrainSettings
from convhawkes.families.district.data import DistrictHistory

COUNTS = np.array([[3, 0], [1200, 5], [0, 0], [7, 2], [4, 1], [0, 0]])
MONTHS = pd.date_range("2019-10-01", periods=6, freq="MS")


def read(table=None, model=None, limits=None, **data):
    values = {"model": {"name": "district", **(model or {})}, "data": data, "limits": limits or {}}
    return DistrictHistory.read(TrainSettings.parse(values), table)


def long_table(periods=MONTHS):
    columns = {"district": ["Añil", "Bay"] * 6, "count": COUNTS.ravel()}
    return pd.DataFrame({"period": np.repeat(periods, 2), **columns})


def hourly_events(start, end):
    times = pd.date_range(start, end, freq="h", inclusive="left")
    return pd.DataFrame({"time": times, "district": np.resize(["a", "b"], len(times))})


def awkward_text(table):
    lines = [f" {t:%d.%m.%Y} ; {d} ;{n:,};".replace(",", ".") for t, d, n in table.to_numpy()]
    return "\n".join(["Monthly report", "", "Period;DISTRICT;Count;", *reversed(lines)])


WRITERS = {
    "plain.csv": lambda table, path: table.to_csv(path, index=False),
    "zipped.tsv.gz": lambda table, path: table.to_csv(path, sep="\t", index=False),
    "wide_text.csv": lambda table, path: table.to_csv(
        path, sep="|", encoding="utf-16", index=False
    ),
    "book.xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2),
    "typed.parquet": lambda table, path: table.to_parquet(path),
    "european.csv": lambda table, path: path.write_text(awkward_text(table), encoding="cp1252"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_table_gives_the_same_counts_in_every_form(tmp_path, name):
    WRITERS[name](long_table(), tmp_path / name)
    hints = {"decimal": "comma", "time_format": "day_first"} if name == "european.csv" else {}
    history = read(path=str(tmp_path / name), **hints)
    assert history.names == ("Añil", "Bay")
    assert history.counts.values.tolist() == COUNTS.tolist()
    assert history.counts.bins.label(0) == "2019-10-01"


@pytest.mark.parametrize(
    ("periods", "first", "second"),
    [
        (MONTHS.strftime("%Y-%m"), "2019-10-01", "2019-11-01"),
        (MONTHS.strftime("%b %Y"), "2019-10-01", "2019-11-01"),
        (MONTHS + pd.Timedelta(days=14), "2019-10-01", "2019-11-01"),
        (pd.date_range("2019-03-31", periods=6, freq="QE"), "2019-01-01", "2019-04-01"),
        (pd.date_range("2019-01-06", periods=6, freq="7D"), "2019-01-06", "2019-01-13"),
        (np.arange(1, 7), "1", "2"),
    ],
)
def test_a_table_brings_its_own_periods(periods, first, second):
    counts = read(long_table(periods)).counts
    assert (counts.bins.label(0), counts.bins.label(1)) == (first, second)
    assert counts.values.tolist() == COUNTS.tolist()


def test_absent_rows_are_zeros_and_faulty_rows_are_counted():
    table = long_table().drop(index=[4, 5]).astype({"count": float})
    table.loc[0, "count"], table.loc[3, "district"] = np.nan, ""
    counts = read(pd.concat([table, table.loc[[6]]])).counts
    assert counts.values.T.tolist() == [[0, 1200, 0, 14, 4, 0], [0, 0, 0, 2, 1, 0]]
    assert counts.dropped == {"without a district": 1, "without a count": 1}


def test_periods_add_up_to_whole_longer_bins():
    counts = read(long_table(MONTHS + pd.DateOffset(months=1)), bin="3M").counts
    assert counts.values.tolist() == [COUNTS[2:5].sum(0).tolist()]
    assert counts.dropped == {"in a partly observed first or last bin": 6}


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({}, {"bin": "1W"}, "would cut the periods"),
        ({"count": -1}, {}, "column count: '-1' is not a count"),
        ({"count": 0}, {}, "has no events"),
        ({}, {"limits": {"cell_bins": 11}}, "limits.cell_bins"),
        ({}, {"limits": {"nodes": 1}}, "limits.nodes"),
        ({}, {"model": {"moving_average": 7}}, "model.moving_average=7"),
        ({"rain": np.nan}, {"model": {"covariates": {"columns": "rain"}}}, "rain has no value"),
    ],
)
def test_mistakes_in_tables_are_named(change, settings, message):
    with pytest.raises(InputError, match=message):
        read(long_table().assign(**change), **settings)


def test_events_need_a_district():
    with pytest.raises(InputError, match=r"data\.columns\.node .* or data\.areas"):
        read(hourly_events("2020-01-01", "2020-01-03").rename(columns={"district": "beat"}))


def test_partial_months_of_events_are_left_out_and_empty_ones_are_zeros():
    events = hourly_events("2020-01-20", "2020-05-11")
    counts = read(events[events.time.dt.month != 3], bin="1M").counts
    assert counts.values.tolist() == [[29 * 12] * 2, [0, 0], [30 * 12] * 2]
    assert counts.dropped == {"in a partly observed first or last bin": (12 + 10) * 24}


def test_an_event_with_a_district_needs_no_coordinates():
    events = hourly_events("2020-01-01", "2020-01-05")
    events["longitude"], events["latitude"] = np.resize([np.nan, 2, 2.1], 96), 48.0
    assert read(events, bin="1D").counts.values.sum() == 96


def test_polygons_place_events(tmp_path):
    boxes = {"west": (2.0, 48, 2.1, 48.1), "east": (2.1, 48, 2.2, 48.1), "empty": (3, 48, 4, 49)}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": box.__geo_interface__}
        for name, box in zip(boxes, shapely.box(*np.array([*boxes.values()]).T), strict=True)
    ]
    areas = tmp_path / "areas.geojson"
    areas.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    events = hourly_events("2020-01-01", "2020-01-05")
    events["lon"], events["lat"] = np.resize([2.0999, 2.0999, 2.1001, 2.25], 96), 48.05
    history = read(events, areas=str(areas), bin="1D")
    assert dict(zip(history.names, history.counts.values[0], strict=True)) == {
        "west": 12,
        "east": 6,
        "empty": 0,
    }
    assert history.counts.dropped == {"outside data.areas": 24}


def test_the_moving_average_looks_only_back():
    counts = read(long_table(), model={"moving_average": 3}).counts
    assert counts.values[:, 0].tolist() == [401, 402, 4, 4]
    assert counts.bins.label(0) == "2019-12-01"


def test_covariates_hold_until_the_next_and_a_backtest_sees_no_later_ones(tmp_path):
    (tmp_path / "rain.csv").write_text("date;rain\n2019-01-01;1,5\n2020-01-01;2\n2020-01-20;4\n")
    covariates = {"columns": "rain", "path": str(tmp_path / "rain.csv")}
    history = read(long_table(), model={"covariates": covariates})
    edges = history.counts.bins.edges(0, 5)
    assert history.covariates.at(edges)[:, 1, 0].tolist() == [1.5, 1.5, 1.5, 3, 3]
    assert (history.knowing_only(history.counts.before(3)).covariates.at(edges) == 1.5).all()


@pytest.mark.parametrize(
    ("names", "periods"),
    [(("Añil", "Bay"), "%Y-%m"), (("03401", "03402"), "%b %Y"), (("2001", "2002"), "%Y-%m-%d")],
)
def test_wide_tables_either_way_round(names, periods, tmp_path):
    wide = pd.DataFrame(COUNTS, MONTHS.strftime(periods), names)
    wide.assign(Total=COUNTS.sum(1)).to_csv(tmp_path / "a.csv", index_label="month")
    wide.T.to_csv(tmp_path / "b.csv", index_label="code", sep=";")
    wide.T.to_csv(tmp_path / "c.csv")
    wide.to_csv(tmp_path / "d.csv")
    wide.assign(month=wide.index).to_csv(tmp_path / "e.csv", index=False)
    for path in tmp_path.iterdir():
        history = read(path=str(path))
        assert (history.names, history.counts.values.tolist()) == (names, COUNTS.tolist())
        assert history.counts.bins.label(1) == "2019-11-01"


@pytest.mark.parametrize(
    ("periods", "second"),
    [
        (MONTHS.strftime("%b-%y"), "2019-11-01"),
        (MONTHS.strftime("X%Y.%m"), "2019-11-01"),
        (range(2015, 2021), "2016-01-01"),
        ([f"2021-W{week}" for week in range(10, 16)], "2021-03-15"),
    ],
)
def test_periods_as_names_of_columns(periods, second, tmp_path):
    pd.DataFrame(COUNTS.T, ["a", "b"], periods).to_csv(tmp_path / "a.csv", index_label="area")
    counts = read(path=str(tmp_path / "a.csv")).counts
    assert (counts.values.tolist(), counts.bins.label(1)) == (COUNTS.tolist(), second)


def test_counts_under_another_name_are_used_or_asked_for(caplog):
    table = long_table().rename(columns={"count": "New cases"})
    assert read(table).counts.values.tolist() == COUNTS.tolist()
    table = long_table().rename(columns={"count": "measles"})
    assert read(table).counts.values.tolist() == COUNTS.tolist()
    read(table.assign(mumps=table.measles // 2))
    assert "may hold counts: measles, mumps. Set data.columns.count" in caplog.text


def test_running_totals_are_named_or_taken_apart(caplog):
    counts = COUNTS + 1
    table = long_table().assign(count=counts.cumsum(0).ravel())
    read(table, cumulative=False)
    assert not caplog.text
    read(table)
    assert "data.cumulative=true" in caplog.text
    assert read(table[::-1], cumulative=True).counts.values.tolist() == counts.tolist()


def test_running_totals_restart_with_the_year_and_are_corrected():
    table = pd.DataFrame({"month": MONTHS, "district": "a", "count": [10, 25, 22, 3, 7, 7]})
    assert read(table, cumulative=True).counts.values.ravel().tolist() == [10, 12, 0, 3, 4, 0]
