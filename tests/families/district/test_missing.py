"""Counts that were not reported, rows with their own periods, and tables known by their shape."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

import convhawkes
from convhawkes import InputError
from convhawkes.families.district.model import model as district_model
from tests.families.district.test_data import read

WEEKS = pd.date_range("2021-01-04", periods=40, freq="7D")
QUICK = {"trainer": {"max_epochs": 1}}


def weekly(level=50, names=("Ash", "Elm", "Oak")):
    table = pd.DataFrame(
        [(week, name) for week in WEEKS for name in names], columns=["week", "district"]
    )
    return table.assign(cases=np.random.default_rng(0).poisson(level, len(table)).astype(float))


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "-"])
def test_an_empty_count_is_unobserved(spelling, tmp_path, caplog):
    table = weekly().astype({"cases": object})
    table.loc[[4, 30], "cases"] = spelling
    table.to_csv(tmp_path / "a.csv", index=False)
    counts = read(path=str(tmp_path / "a.csv")).counts
    assert np.argwhere(counts.unobserved).tolist() == [[1, 1], [10, 0]]
    assert "data.missing=zero" in caplog.text
    zeros = read(path=str(tmp_path / "a.csv"), missing="zero").counts
    assert zeros.unobserved is None
    assert zeros.values[1, 1] == 0


def test_a_period_without_rows_is_unobserved_unless_zeros_are_left_out():
    table = weekly()
    counts = read(table[table.week != WEEKS[5]]).counts
    assert np.flatnonzero(counts.unobserved.any(1)).tolist() == [5]
    assert counts.unobserved[5].all()
    rare = weekly(0.3)
    assert read(rare[rare.cases > 0]).counts.unobserved is None


def test_unobserved_counts_do_not_lower_the_forecast_or_enter_the_scores():
    table = weekly()
    table.loc[(table.district == "Elm") & (table.week >= WEEKS[-6]), "cases"] = np.nan
    table.loc[table.week == WEEKS[20], "cases"] = np.nan
    fitted = convhawkes.fit(table, "district", **QUICK)
    assert fitted.forecast(7).districts["mean"].tolist() == pytest.approx([50] * 3, rel=0.12)
    # A Poisson count of mean 50 has an entropy of 3.37, and a zero would cost 50.
    assert fitted.metrics()["test"]["nll"] == pytest.approx(3.37, abs=0.5)


@pytest.mark.parametrize("model", ["district", "road"])
def test_a_backtest_leaves_unobserved_counts_out_of_every_rule(model, cli, tmp_path):
    table = weekly().assign(x=lambda t: t.district.factorize()[0] + 1.2, y=1.2)
    table.loc[(table.district == "Elm") & table.week.isin(WEEKS[[-2, -4, -5, 9]]), "cases"] = np.nan
    table.to_csv(tmp_path / "a.csv", index=False)
    words = ["data.columns.count=cases", "data.crs=planar", "data.bin=1W", "trainer.max_epochs=2"]
    words += ["roads.path=town"] * (model == "road")
    words += ["backtest.folds=3", "backtest.horizon=2", "backtest.paths=50"]
    cli("backtest", f"model={model}", f"data.path={tmp_path}/a.csv", *words, f"out={tmp_path}/o")
    scores = json.loads((tmp_path / "o" / "backtest.json").read_text())["scores"]
    # The count's own spread is 7; one gap taken as 0 would add 50 to an error.
    assert max(score["rmse"] for score in scores.values()) < 13


def periods_table(rows):
    table = pd.DataFrame(rows, columns=["start", "end", "cases"]).assign(district="Ash")
    return read(table, columns={"time": "start", "until": "end"}).counts


def months(first, count, cases):
    starts = pd.date_range(first, periods=count, freq="MS")
    return [(start, start + pd.offsets.MonthEnd(), cases) for start in starts]


def test_a_long_period_is_spread_over_bins_like_the_latest(caplog):
    year = [(pd.Timestamp("2019-01-01"), pd.Timestamp("2019-12-31"), 3650)]
    counts = periods_table(year + months("2020-01-01", 24, 300))
    assert counts.values[:3, 0].tolist() == [310, 280, 310]
    assert counts.values[12:, 0].tolist() == [300] * 24
    assert "(start, end)" in caplog.text


def test_a_period_that_overlaps_shorter_ones_adds_only_the_rest():
    year = [(pd.Timestamp("2019-01-01"), pd.Timestamp("2019-12-31"), 1000)]
    counts = periods_table(year + months("2019-07-01", 30, 100))
    assert counts.values[:6].sum() == 400
    assert counts.values[6:, 0].tolist() == [100] * 30


def test_a_daily_bulletin_is_daily_whatever_its_hour():
    days = pd.date_range("2021-03-01", periods=30)
    issued = days + pd.to_timedelta(np.resize([9, 17, 17, 1], 30), "h")
    table = pd.DataFrame({"time": np.repeat(issued, 2), "district": ["a", "b"] * 30, "count": 4})
    counts = read(table).counts
    assert counts.bins.days == 1
    assert (counts.values == 4).all()


def test_a_mostly_empty_table_says_why(caplog):
    table = weekly()
    table.loc[0, "week"] += pd.Timedelta("1D")
    read(table[table.cases > 0])
    assert "mostly empty. Its times lie on a step of 1 days" in caplog.text


@pytest.mark.parametrize("parts", [1, 3])
def test_counts_are_found_by_the_shape_of_the_table(parts):
    table = pd.concat([weekly()] * parts).rename(columns={"cases": "lyme"}).astype({"lyme": int})
    table = table.assign(people=table.district.factorize()[0] * 1000)
    assert read(table).counts.values.sum() == table.lyme.sum()


def test_a_row_for_each_year_and_a_column_for_each_month():
    names = pd.date_range("2020", periods=12, freq="MS").strftime("%B")
    values = np.arange(36).reshape(3, 12)
    table = pd.DataFrame(values, columns=names).assign(year=[2018, 2019, 2020], town="Ash")
    counts = read(table).counts
    assert counts.values.ravel().tolist() == values.ravel().tolist()
    assert counts.bins.label(13) == "2019-02-01"


def test_a_table_of_counts_is_not_taken_for_events_in_silence(caplog):
    table = weekly().rename(columns={"cases": "lyme"}).astype({"lyme": int})
    table = table.assign(lon=table.district.factorize()[0] + 0.5, lat=table.district.str.len())
    convhawkes.fit(table, "hpp")
    assert "set data.columns.count=lyme" in caplog.text


def test_running_totals_of_parts_are_added():
    table = weekly(names=("north", "south")).assign(district="Ash")
    new = table.cases.to_numpy().reshape(-1, 2)
    counts = read(table.assign(cases=new.cumsum(0).ravel()), cumulative=True).counts
    assert counts.values[:, 0].tolist() == new.sum(1).tolist()


def bursty(seed):
    """Nearly empty bins, and a few in which a backlog of reports arrives."""
    rng = np.random.default_rng(seed)
    bins, districts = rng.integers(40, 160), rng.integers(2, 9)
    rates = np.exp(rng.normal(rng.uniform(-5, -1), rng.uniform(0, 2), districts))
    backlog = np.where(rng.random(bins) < rng.uniform(0.02, 0.3), 10 ** rng.uniform(1, 5), 1e-2)
    counts = rng.poisson(backlog[:, None] * rates)
    counts[0, 0] += 1
    return pd.DataFrame(counts).add_prefix("ward ").assign(date=pd.date_range("2021", periods=bins))


@pytest.mark.parametrize("seed", range(8))
def test_sparse_and_bursty_tables_are_fitted(seed):
    model = {"name": "district", "likelihood": ["poisson", "negbin"][seed % 4 == 3]}
    fitted = convhawkes.fit(bursty(seed), model, trainer={"max_epochs": 2})
    assert np.isfinite(fitted.metrics()["test"]["nll"])
    assert np.isfinite(fitted.forecast(3, paths=50).total["q95"])


def test_a_singular_matrix_is_a_plain_error(monkeypatch):
    monkeypatch.setattr(district_model, "field_of", lambda *_: torch.linalg.cholesky(-torch.eye(2)))
    with pytest.raises(InputError, match=r"Lower optimizer\.lr"):
        convhawkes.fit(weekly(), "district", **QUICK)


@pytest.mark.parametrize("periods", [WEEKS, pd.date_range("2019", periods=40, freq="MS")])
def test_the_road_model_also_leaves_out_a_period_without_rows(periods):
    table = weekly(3).assign(week=np.repeat(periods, 3), x=[1.2, 2.2, 3.2] * 40, y=[1, 2, 3] * 40)
    data = {"crs": "planar", "columns": {"time": "week", "count": "cases"}}
    data |= {"bin": "1W" if periods is WEEKS else "1M", "resolution": {"km": 0}}
    table = table[~table.week.isin(periods[[13, 14]])]
    counts = convhawkes.fit(table, "road", data=data, roads={"path": "town"}, **QUICK).counts
    assert counts.unobserved.sum(1).tolist() == [0] * 13 + [3, 3] + [0] * 25
    assert counts.values.sum() == table.cases.sum()
