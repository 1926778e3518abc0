"""`score` counts what happened as pandas would, for every family and from the folder alone."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import convhawkes
from tests.families.point import test_kinds
from tests.toys import syria, write_polygons

KEPT = Path(__file__).parents[1] / "checkpoints" / "format_2"
HALVES = shapely.box(35.5, 35, 36.63, 37), shapely.box(36.63, 35, 38, 37)


@pytest.fixture
def scored(cli, tmp_path):
    def run(forecast, events, *words):
        out = tmp_path / f"score_{len(list(tmp_path.iterdir()))}"
        events.to_csv(tmp_path / "later.csv", index=False)
        cli("score", f"forecast={forecast}", f"events={tmp_path}/later.csv", *words, f"out={out}")
        return json.loads((out / "score.json").read_text()), (out / "score.html").read_text()

    return run


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    """Three fortnights' forecasts of the toy's own events."""
    folder = tmp_path_factory.mktemp("weeks")
    write_polygons(folder / "areas.json", [{"name": "west"}, {"name": "=east"}], HALVES)
    for number, start in enumerate(("2020-05-01", "2020-05-15", "2020-05-29")):
        asked = {"start": start, "step": 7, "paths": 100, "areas": folder / "areas.json"}
        syria()[1].forecast(14, **asked).write(folder / f"week_{number}")
    return folder


def between(events, start, end):
    return events[(events["time"] >= start) & (events["time"] < end)]


def as_released(folder, copy):
    """Without the entries that earlier releases did not write."""
    copy.mkdir()
    for file in folder.iterdir():
        (copy / file.name).write_bytes(file.read_bytes())
    summary = json.loads((copy / "forecast.json").read_text())
    del summary["reading"]
    (copy / "forecast.json").write_text(json.dumps(summary))
    table = pd.read_csv(copy / "forecast.csv").drop(columns="hot_spot", errors="ignore")
    table.to_csv(copy / "forecast.csv", index=False)
    return copy


@pytest.mark.parametrize("released", [False, True])
def test_totals_periods_and_areas_are_counted(scored, weeks, tmp_path, released):
    events, folder = syria()[0], weeks / "week_0"
    stray = pd.DataFrame({"time": [pd.Timestamp("2020-05-03")], "lon": [20.0], "lat": [20.0]})
    folder = as_released(folder, tmp_path / "old") if released else folder
    found, page = scored(folder, pd.concat([events, stray]))
    seen = between(events, "2020-05-01", "2020-05-15")
    issued = json.loads((folder / "forecast.json").read_text())
    assert found["complete"] and found["outside"] == 1 and "The total was" in page
    assert found["total"]["observed"] == len(seen)
    assert all(found["total"][key] == issued["total"][key] for key in ("mean", "q05", "q95"))
    first = len(between(seen, "2020-05-01", "2020-05-08"))
    assert [period["observed"] for period in found["periods"]] == [first, len(seen) - first]
    west = int((seen["lon"] < 36.63).sum())
    areas = {area["name"]: area["observed"] for area in found["areas"]}
    assert areas == {"west": west, "=east": len(seen) - west}
    near = np.hypot(seen["lon"] - 36.63, seen["lat"] - 35.93) < 0.1
    assert found["caught"]["1%"]["forecast"] == pytest.approx(near.mean(), abs=0.05)
    assert released or found["hot_spots"][0]["observed"] == pytest.approx(near.sum(), abs=3)
    misses = [abs(found["total"][key] - len(seen)) for key in ("mean", "usual")]
    assert found["gain_over_usual"]["total"] == pytest.approx(1 - misses[0] / misses[1])


def test_an_unfinished_period_gets_no_verdict(scored, weeks):
    early = between(syria()[0], "2020-01-01", "2020-05-10")
    found, page = scored(weeks / "week_0", early)
    assert not found["complete"] and "gain_over_usual" not in found
    assert [period["complete"] for period in found["periods"]] == [True, False]
    assert "not yet complete" in page and "The total was" not in page
    assert page.count(">incomplete<") == 1 + len(found["hot_spots"]) + len(found["areas"])
    assert scored(weeks / "week_0", early, "data.end=2020-05-15")[0]["complete"]
    assert not scored(weeks / "week_0", between(early, "2020-05-06", "2021"))[0]["periods"][0][
        "complete"
    ]


def test_several_folders_give_the_track_record(scored, weeks):
    events = syria()[0]
    found, page = scored(weeks / "week_*", events)
    record = found["track_record"]
    assert found["start"] == "2020-05-29" and "Track record" in page
    counts = [len(between(events, each["start"], each["end"])) for each in record]
    assert [each["observed"] for each in record] == counts and len(counts) == 3
    found, _ = scored(weeks / "week_*", between(events, "2020-01-01", "2020-06-02"))
    assert [each["complete"] for each in found["track_record"]] == [True, True, False]
    assert found["start"] == "2020-05-15"


def test_only_the_box_that_was_forecast_counts(scored, tmp_path):
    events, model = syria()
    box = [36.0, 35.5, 36.63, 36.5]
    model.forecast(60, start="2020-03-01", bounds=box, paths=20).write(tmp_path / "box")
    seen = between(events, "2020-03-01", "2020-04-30")
    inside = seen["lon"].between(*box[::2]) & seen["lat"].between(*box[1::2])
    assert scored(tmp_path / "box", events)[0]["total"]["observed"] == inside.sum()


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("model", ["multiscale", "road", "network", "district"])
def test_every_family_is_scored_on_its_own_simulation(scored, tmp_path, model, released):
    fitted = convhawkes.load(KEPT / f"{model}.ckpt")
    fitted.forecast(7, paths=20).write(folder := tmp_path / "week")
    future = fitted.simulate(7, seed=1)
    found, _ = scored(as_released(folder, tmp_path / "old") if released else folder, future)
    counts = future["count"] if model == "district" else pd.Series(1, future.index)
    assert found["total"]["observed"] == counts.sum() > 0
    for unit in {"district", "node"} & set(future):
        by_unit = {each["name"]: each["observed"] for each in found[f"{unit}s"]}
        assert by_unit == counts.groupby(future[unit]).sum().to_dict()


def test_types_and_the_columns_of_training_need_no_setting(scored, tmp_path):
    table = test_kinds.planted(np.random.default_rng(0), (200, 100)).rename(columns={"x": "E"})
    model = test_kinds.fitted(table, "hawkes", 10, x="E", y="y")
    model.forecast(50, start=100, paths=20).write(tmp_path / "week")
    found, _ = scored(tmp_path / "week", table)
    expected = between(table, 100, 150)["kind"].value_counts().to_dict()
    assert {each["name"]: each["observed"] for each in found["types"]} == expected


def test_a_wide_table_with_a_count_missing_is_incomplete(scored, tmp_path):
    weeks = pd.date_range("2020-01-06", periods=30, freq="7D")
    counts = np.random.default_rng(0).poisson(5, (30, 2))
    table = pd.DataFrame(counts, columns=["01", "02"], dtype="Int64").assign(date=weeks)
    model = convhawkes.fit(table[:26], {"name": "road", "lags": 1}, trainer={"max_epochs": 1})
    model.forecast("4W", paths=20).write(tmp_path / "month")
    found, _ = scored(tmp_path / "month", table)
    assert found["complete"] and found["total"]["observed"] == counts[26:].sum()
    assert not scored(tmp_path / "month", table[:-1])[0]["complete"]
    table.loc[27, "02"] = None
    found, page = scored(tmp_path / "month", table)
    observed = {each["name"]: each["observed"] for each in found["districts"]}
    assert observed == {"01": counts[26:, 0].sum(), "02": None} and "were not reported" in page


def test_districts_are_found_by_polygon_or_key_and_shown_by_name(scored, tmp_path):
    events = syria()[0]
    rows = [{"code": "01", "name": "Coast"}, {"code": "02", "name": "Plain"}]
    write_polygons(areas := tmp_path / "areas.geojson", rows, HALVES)
    keyed = events[["time"]].assign(district=np.where(events["lon"] < 36.63, "01", "02"))
    west = int((between(events, "2020-06-01", "2020-06-29")["lon"] < 36.63).sum())
    for name, table in {"Coast": events, "01": keyed}.items():
        data, model = {"areas": areas, "bin": "1W"}, {"name": "road", "lags": 1}
        fitted = convhawkes.fit(table, model, data=data, trainer={"max_epochs": 1})
        fitted.forecast(28, start="2020-06-01", paths=20).write(tmp_path / name)
        found, page = scored(tmp_path / name, table)
        assert (found["districts"][0]["name"], found["districts"][0]["observed"]) == (name, west)
        assert "Coast" in page and "Coast" in (tmp_path / name / "forecast.html").read_text()


def test_a_wrong_folder_or_file_is_refused(refusal, weeks, tmp_path):
    (tmp_path / "far.csv").write_text("time,lon,lat\n2020-05-02,10,50\n2020-05-03,11,51\n")
    words = "score", f"events={tmp_path}/far.csv", f"out={tmp_path}/out"
    assert "no readable forecast.json" in refusal(*words, f"forecast={tmp_path}")
    assert "No row of far.csv lies in the region" in refusal(*words, f"forecast={weeks}/week_0")
