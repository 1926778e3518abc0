"""What every family promises alike, on the kept checkpoints."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import torch

import convhawkes
from convhawkes import InputError
from convhawkes.core.registry import lookup
from convhawkes.families import MODEL_NAMES
from convhawkes.forecasting.forecaster import Forecaster
from tests.released.answers import KEPT

ONE_OF_EACH = ["hawkes", "road", "network", "district"]


def kept(model, version=2):
    return KEPT / f"format_{3 if model == 'neural' else version}" / f"{model}.ckpt"


@pytest.mark.parametrize("model", ["road", "network", "district", "point"])
def test_every_family_has_the_same_spine(model):
    package = Path(convhawkes.__file__).parent / "families" / model
    parts = {path.stem for path in package.iterdir()}
    parts |= {"sampling"} if model == "district" else set()  # it is in forecasting/result
    assert {"model", "data", "forecaster", "sampling", "report", "settings", "example"} <= parts
    assert lookup("family", model).forecast is Forecaster.forecast


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_periods_divide_the_same_futures(model):
    fitted = convhawkes.load(kept(model))
    whole, weekly = (fitted.forecast(17, step=step, paths=150) for step in (None, 7))
    assert type(weekly) is convhawkes.Forecast
    assert weekly.total == pytest.approx(whole.total, rel=1e-6)
    periods = weekly.periods
    days = periods["end"] - periods["start"]
    assert (days if days.dtype == float else days / pd.Timedelta("1D")).tolist() == pytest.approx(
        [7, 7, 3]
    )
    assert periods["mean"].sum() == pytest.approx(weekly.total["mean"])

    draws = weekly.draws
    assert list(draws) == ["path", "period", "unit", "count"]
    assert draws["count"].min() > 0
    assert not draws.duplicated(["path", "period", "unit"]).any()
    counts = np.zeros((150, 3), int)
    np.add.at(counts, (draws["path"], draws["period"]), draws["count"])
    for name, probability in {"q05": 0.05, "q50": 0.5, "q95": 0.95}.items():
        by_period = np.quantile(counts, probability, axis=0, method="inverted_cdf")
        assert periods[name].tolist() == by_period.tolist()
        assert weekly.total[name] == np.quantile(counts.sum(1), probability, method="inverted_cdf")
    errors = (counts.mean(0) - periods["mean"]) / counts.std(0) * 150**0.5
    assert errors.abs().max() < 4


@pytest.mark.parametrize("model", ONE_OF_EACH)
def test_draws_name_the_units_of_the_table(model):
    forecast = convhawkes.load(kept(model)).forecast(5, paths=50)
    hit = forecast.draws.groupby("unit")["path"].nunique() / 50
    if forecast.maps:
        expected = forecast.maps["probability"].ravel()[hit.index]
    else:
        table = forecast.table if forecast.districts is None else forecast.districts
        expected = table.set_index(table.columns[0])["probability"][hit.index]
    np.testing.assert_allclose(hit, expected)
    assert pickle.loads(pickle.dumps(forecast)).total == forecast.total


@pytest.mark.parametrize("model", ONE_OF_EACH)
def test_a_forecast_writes_the_commands_files(model, cli, tmp_path):
    asked = {"horizon": 14, "step": 7, "paths": 20}
    words = [f"{name}={value}" for name, value in asked.items()]
    cli("forecast", f"checkpoint={kept(model)}", *words, f"out={tmp_path / 'command'}")
    convhawkes.load(kept(model)).forecast(**asked).write(tmp_path / "new" / "python")
    ours, theirs = (
        {file.name: file.read_bytes() for file in folder.iterdir()}
        for folder in (tmp_path / "new" / "python", tmp_path / "command")
    )
    assert ours == theirs
    assert {"forecast.json", "forecast.html", "forecast.png", "periods.png"} < set(ours)
    periods = pd.read_csv(tmp_path / "command" / "periods.csv")
    assert list(periods) == ["start", "end", "mean", "q05", "q50", "q95", "probability"]
    assert len(periods) == 2


def test_the_answer_is_printed_before_anything_is_drawn(cli, monkeypatch, capsys, tmp_path):
    printed = []
    monkeypatch.setattr(
        convhawkes.Forecast, "write", lambda *_, **__: printed.append(capsys.readouterr().out)
    )
    cli("forecast", f"checkpoint={kept('hpp')}", "horizon=1", f"out={tmp_path}")
    assert "Expected events" in printed[0]


def test_a_new_format_is_one_file(monkeypatch, tmp_path):
    (tmp_path / "plain.py").write_text(
        "def write(forecast, folder, page):\n"
        "    (folder / 'total.txt').write_text(str(forecast.total['q50']))\n"
    )
    monkeypatch.setattr("convhawkes.forecasting.outputs.__path__", [str(tmp_path)])
    forecast = convhawkes.load(kept("hpp")).forecast(1, paths=5)
    forecast.write(tmp_path / "out")
    assert float((tmp_path / "out" / "total.txt").read_text()) == forecast.total["q50"]


@pytest.mark.parametrize("model", ONE_OF_EACH)
def test_a_bad_step_is_refused(model):
    fitted = convhawkes.load(kept(model))
    with pytest.raises(InputError, match="step"):
        fitted.forecast(7, step=0)
    assert len(fitted.forecast(7, step=1e300, paths=5).periods) == 1


@pytest.mark.parametrize("model", ["hawkes", "road", "network"])
def test_a_bad_region_is_called_a_region(model):
    with pytest.raises(InputError, match=r"^(?!.*bounds).*region"):
        convhawkes.load(kept(model)).expected_count(*_period(model), region="missing.geojson")


def _period(model):
    return (10, 20) if model == "road" else ("2024-01-10", "2024-01-20")


def test_a_road_geotiff_has_no_value_outside_the_bounds(cli, tmp_path):
    asked = "horizon=3", "paths=5", "bounds=[0,0,2.5,4]", f"out={tmp_path}"
    cli("forecast", f"checkpoint={kept('road')}", *asked)
    with rasterio.open(tmp_path / "forecast.tif") as raster:
        mean = raster.read(1)
    assert (mean[:, :5] > 0).all()
    assert np.isnan(mean[:, 5:]).all()


@pytest.mark.parametrize("model", ONE_OF_EACH)
def test_a_report_gives_one_interval_for_the_paths_asked_for(model, cli, tmp_path):
    cli("evaluate", f"checkpoint={kept(model)}", "paths=30", f"out={tmp_path}")
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    test = metrics["test"]["number_test"]
    assert test["paths"] == 30
    interval = f"{test['q05']:,.0f} to {test['q95']:,.0f}"
    assert f"interval of {interval} events" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("model", ["hawkes", "road", "network"])
def test_new_events_leave_the_parameters_uncertainty_alone(model):
    """Format 1 stored none."""
    trained = convhawkes.load(kept(model, 1))
    start = 0 if model == "road" else "2024-01-01"
    other = trained.simulate(25, start=start)
    intervals = convhawkes.load(kept(model, 1), events=other).metrics()["intervals"]
    assert intervals["branching_ratio"] == trained.metrics()["intervals"]["branching_ratio"]


def test_a_point_model_says_when_its_uncertainty_is_lost(tmp_path):
    events = convhawkes.load(kept("hawkes")).simulate(25, start="2024-01-01")
    content = torch.load(kept("hawkes", 1), weights_only=True)
    stored = content["convhawkes"]["data"]["catalogue"]["events"]
    stored |= {name: column[:0] for name, column in stored.items()}  # as `export` left it
    torch.save(content, tmp_path / "exported.ckpt")
    exported = convhawkes.load(tmp_path / "exported.ckpt", events=events)
    assert exported.metrics()["intervals"] == {}
    assert "uncertainty of the parameters" in " ".join(exported.forecast(1, paths=5).warnings)
