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
    completed = completed_events(events, events.t + rng.exponential(3, 30_000), 60)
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
