"""What an analyst reads each week: lengths, hot spots, the hub's table and the verdict."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import convhawkes
from convhawkes.data.records.clock import Clock
from convhawkes.data.regions.towns import Towns
from convhawkes.forecasting.outputs.page import _reason
from tests import toys

KEPT = Path(__file__).parents[1] / "checkpoints" / "format_2"


def test_lengths_are_written_as_people_write_them():
    model = toys.syria()[1]
    assert model.forecast("1W", paths=5).total == model.forecast(7, paths=5).total
    periods = model.forecast("3M", step="1M", start="2020-01-31", paths=5).periods
    assert periods["end"].dt.strftime("%m-%d").tolist() == ["02-29", "03-31", "04-30"]
    with pytest.raises(convhawkes.InputError, match="horizon=1 week: give a number of days"):
        model.forecast("1 week")
    periods = convhawkes.load(KEPT / "district.ckpt").forecast("2M", step="1M", paths=5).periods
    assert (periods["end"] - periods["start"]).dt.days.tolist() == [29, 31]


def test_a_record_that_ends_before_midnight_is_shown_by_its_dates(tmp_path):
    clock = Clock(True)
    forecast = toys.syria()[1].forecast("1M", start="2020-02-29 23:56", paths=5)
    assert forecast.futures.title == "Forecast for the 31 days from 2020-03-01 to 2020-04-01"
    assert clock.label(forecast.futures.edges[0]) == "2020-02-29 23:56"
    assert "23:56" in toys.syria()[1].forecast("6h", start="2020-02-29 23:56").futures.title


def test_hot_spots_are_clusters_that_add_up_their_pixels(tmp_path):
    forecast = toys.syria()[1].forecast(30, paths=200)
    forecast.write(tmp_path)
    spots = pd.DataFrame(json.loads((tmp_path / "forecast.json").read_text())["hot_spots"])
    pixels = pd.read_csv(tmp_path / "forecast.csv")
    assert spots["place"][0] == "Idlib" and spots["place"].is_unique
    assert set(pixels["hot_spot"][:2]) == {1}
    sums = pixels.groupby("hot_spot")[["mean", "recent"]].sum()[: len(spots)]
    assert sums.to_numpy() == pytest.approx(spots[["mean", "recent"]].to_numpy(), rel=1e-4)
    members = np.flatnonzero(forecast.hot_spots[1].eq(1).fillna(False))
    draws = forecast.draws[forecast.draws["unit"].isin(members)].groupby("path")["count"].sum()
    draws = draws.reindex(range(200), fill_value=0)  # only counts above 0 are listed
    assert spots["q95"][0] == np.quantile(draws, 0.95, method="inverted_cdf")


def test_a_city_names_its_suburbs_on_a_countrys_map_but_not_on_its_own():
    towns = Towns(
        np.array(["City", "Suburb"], object), np.array([[0, 0], [18.0, 0]]), np.r_[1e7, 4e5]
    )
    assert towns.describe(np.array([[17.0, 0]]), 5.0, side=1200) == ["City"]
    assert towns.describe(np.array([[17.0, 0]]), 0.3, side=50) == ["Suburb"]


def test_columns_that_say_nothing_are_left_out():
    shown = convhawkes.load(KEPT / "district.ckpt").forecast(14, paths=50).rankings[0].shown(9)
    assert "Chance of any" not in shown and {"Expected", "90% interval", "Usual"} <= set(shown)


def test_the_reason_names_a_burst_and_where_it_is():
    events, model = toys.syria()
    burst = events[:40].assign(time=pd.Timestamp("2020-07-17 12:00"), lon=37.16, lat=36.2)
    model = model._fresh_copy()
    model.use_events(pd.concat([events, burst]))
    forecast = model.forecast(3, paths=50)
    reason = _reason(forecast, "raids")
    assert f"as the last 3 days had {forecast.futures.recent_total()['recent']:.0f} raids" in reason
    assert "The largest rise is in Aleppo" in reason


@pytest.mark.parametrize("model", ["district", "hawkes"])
def test_the_hubs_table_has_the_quantiles_of_the_same_futures(tmp_path, model):
    areas = {"west": shapely.box(10, 50, 10.5, 51)} if model == "hawkes" else None
    forecast = convhawkes.load(KEPT / f"{model}.ckpt").forecast(14, step=7, paths=200, areas=areas)
    forecast.write(tmp_path, hub=True, noun="cases")
    hub = pd.read_csv(tmp_path / "hub.csv", parse_dates=["reference_date", "target_end_date"])
    tasks = ["reference_date", "target", "horizon", "target_end_date", "location"]
    assert list(hub) == [*tasks, "output_type", "output_type_id", "value"]
    assert set(hub["output_type"]) == {"quantile"} and set(hub["target"]) == {"cases"}
    assert ((hub["target_end_date"] - hub["reference_date"]).dt.days == 7 * hub["horizon"]).all()
    levels = [0.01, 0.025, *np.arange(5, 96, 5) / 100, 0.975, 0.99]
    for (period, location), rows in hub.groupby(["horizon", "location"]):
        assert rows["output_type_id"].tolist() == levels and rows["value"].is_monotonic_increasing
        if location == "total" or model == "district":
            draws = forecast.draws[forecast.draws["period"] == period - 1]
            draws = draws if location == "total" else draws[draws["unit"] == location]
            counts = np.sort(np.bincount(draws["path"], draws["count"], 200))
            assert rows["value"].tolist() == [counts[round(200 * p) - 1] for p in levels]
    assert hub["location"].nunique() == (4 if model == "district" else 2)


@pytest.mark.whole_verdict
def test_the_verdict_leads_with_forecasts_and_turns_on_no_setting(cli, tmp_path):
    """A constant rate, on clustered events: its timing fails, and a map forecasts better."""
    events = toys.table(toys.clustered(np.random.default_rng(0), 2000, 200, 10))
    model = convhawkes.fit(events.assign(x=events["x"] ** 3 / 100), "hpp", data={"crs": "planar"})
    convhawkes.save(model, tmp_path / "model.ckpt")
    verdicts = []
    for number, words in enumerate([(), ("paths=40", "seed=3")]):
        out = tmp_path / str(number)
        cli("evaluate", tmp_path / "model.ckpt", "horizon=2", "origins=8", *words, f"out={out}")
        metrics = json.loads((out / "metrics.json").read_text())
        verdicts.append(metrics["verdict"])
    assert verdicts[0] == verdicts[1]
    assert (
        verdicts[0][0]["answer"] == "Its forecasts for 2 days are worse than a tuned hot-spot map."
    )
    assert any(each["good"] is False and "timing" in each["evidence"] for each in verdicts[0])
    first = metrics["test"]["forecasts"]["origins"][0]
    start = float(first["start"])
    assert start >= model.catalogue.timeline.test_start
    assert first["observed"] == events["time"].between(start, start + 2).sum()
    assert first["mean"] == pytest.approx(model.expected_count(start, start + 2), rel=0.2)
    top, details = (out / "report.html").read_text().split("<h2>Details</h2>")
    assert (
        "Next-event score" in top and "background_rate" not in top and "background_rate" in details
    )
