import numpy as np
import pandas as pd
import pytest

import convhawkes
from convhawkes.data.records.catalogue import Events
from convhawkes.forecasting.stats.delays import Delays, completed_events


def test_delays_are_recovered_although_the_long_ones_have_not_ended():
    rng = np.random.default_rng(0)
    t = 60 * rng.random(20_000) ** 0.25  # most events are recent
    reported = t + rng.exponential(8, len(t))
    ages = np.array([2.0, 8, 20])
    naive = np.mean((reported - t)[reported <= 60, None] <= ages, axis=0)
    true = 1 - np.exp(-ages / 8)
    assert Delays.of(t, reported, 60).known(ages) == pytest.approx(true, abs=0.02)
    assert (naive - true).max() > 0.15
    assert Delays.of(t, None, 60).known(ages).tolist() == [1, 1, 1]


def test_the_missing_events_are_filled_in_at_the_right_times():
    rng = np.random.default_rng(0)
    events = Events.of(rng.uniform(0, 60, 30_000))
    reported = events.t + rng.exponential(3, 30_000)
    completed = completed_events(events[reported <= 60], Delays.of(events.t, reported, 60), 60)
    assert np.histogram(completed.t, [54, 56, 58, 60])[0] == pytest.approx(1000, rel=0.1)


@pytest.mark.parametrize("model", ["network", "road", "district"])
def test_every_family_allows_for_late_reports(model, tmp_path):
    rng = np.random.default_rng(0)
    t, x, y = rng.uniform(0, [60, 1, 1], (3600, 3)).T
    table = pd.DataFrame({"time": t, "x": x, "y": y, "node": np.where(x < 0.5, "west", "east")})
    table = table.assign(known=t + rng.exponential(3, 3600)).query("known < 60")
    data = {"crs": "planar", "start": 0, "end": 60, "bin": "1D", "columns": {"reported": "known"}}
    own = {"network": {"kernel": "none"}, "road": {"lags": 2}, "district": {"seasons": []}}[model]
    settings = {"data": data, "roads": {"distance": "straight"}, "trainer": {"max_epochs": 2}}
    convhawkes.save(convhawkes.fit(table, {"name": model, **own}, **settings), tmp_path / "m.ckpt")
    assert len(table.query("time > 58")) / 2 < 25
    total = convhawkes.load(tmp_path / "m.ckpt").forecast(1, paths=50).total
    assert total["mean"] == pytest.approx(60, rel=0.15)


def extract(last_days, days=29, level=300):
    """A steady town, whose last days hold these shares of their events."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(level * np.r_[np.ones(days - len(last_days)), last_days])
    t = np.repeat(np.arange(days), counts) + rng.random(counts.sum())
    x, y = rng.uniform(0.1, 3.9, (2, len(t)))
    return pd.DataFrame({"time": t, "x": x, "y": y, "node": np.where(x < 2, "west", "east")})


def test_only_a_dip_at_the_end_of_a_steady_record_is_put_down_to_delay():
    rng = np.random.default_rng(0)
    dip = Delays.of_dip(np.r_[rng.poisson(540, 26), 518, 440, 316], 1.0)
    assert dip.known(np.array([0.5, 1.5, 4])) == pytest.approx([0.585, 0.815, 1], abs=0.02)
    weekly = np.resize([600, 600, 600, 600, 600, 300, 100], 56)
    others = [weekly, np.geomspace(900, 100, 40), np.r_[[500] * 30, 200, 500], [500] * 5 + [200]]
    assert not any(Delays.of_dip(np.array(means), 1.0).warnings for means in others)
    steady = rng.poisson(rng.gamma(100, 5, (1000, 30)))
    assert np.mean([bool(Delays.of_dip(totals, 1.0).warnings) for totals in steady]) < 0.02


@pytest.mark.parametrize("model", ["multiscale", "hawkes", "network", "road", "district"])
def test_an_incomplete_end_moves_the_forecast_little_and_is_named(model):
    def forecast(table, **columns):
        data = {"crs": "planar", "start": 0, "end": 29, "columns": columns}
        options = {"roads": {"path": "town", "cell_km": 1}} if model == "road" else {}
        data |= {"bin": "1D"} if model in ("road", "district") else {}
        table = table if model in ("network", "district") else table.drop(columns="node")
        fitted = convhawkes.fit(table, model, data=data, raster={"size": 8}, **options)
        return fitted.forecast(7, paths=100)

    fresh = extract([0.9, 0.75, 0.5])
    patched, real = forecast(fresh), forecast(fresh, time="time", reported="time")
    assert patched.total["mean"] == pytest.approx(2100, rel=0.05)
    assert "data.columns.reported" in " ".join(patched.warnings)
    assert "data.columns.reported" not in " ".join(real.warnings)
    assert real.total["mean"] < patched.total["mean"]
