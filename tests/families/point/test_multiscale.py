import logging
from dataclasses import replace

import numpy as np
import pytest
import torch

from convhawkes.data.records.catalogue import Events
from convhawkes.families.point.model.given import EventBatch
from convhawkes.families.point.model.multiscale import design
from convhawkes.families.point.model.multiscale.crowding import MEMORY, crowding
from convhawkes.families.point.model.multiscale.mixture import Mixture
from convhawkes.families.point.model.point_model import PointModel
from convhawkes.families.point.process.history import SampleRequest
from convhawkes.families.point.process.marks import MarkDistribution
from convhawkes.families.point.process.seasonality import Cycle, Seasonality
from tests import toys


def test_crowding_is_its_formula():
    t, x, y = toys.clustered(np.random.default_rng(0), 600, 50, 20).T
    events = Events.of(t.round(1), x, y)
    found = crowding(events, np.array([1.0, 4.0]), np.array([0.5, 2.0]))
    for i in (40, len(events) - 1):
        past = events.before(events.t[i])[-MEMORY:]
        squared = (past.x - events.x[i]) ** 2 + (past.y - events.y[i]) ** 2
        assert found[i] == pytest.approx(
            np.log(np.sum(1 / (events.t[i] - past.t + 0.25) / (squared + 0.25)))
        )


def test_simulated_events_have_the_crowding_and_marks_of_real_ones():
    toy = toys.awkward("multiscale")
    with torch.no_grad():
        draw = SampleRequest(40, 70, 1, 10**6, np.random.default_rng(0))
        new = toy.process(40, 70).sample(toy.history, draw).in_time_order()
    both = Events.of(*(np.r_[getattr(toy.history, c), getattr(new, c)] for c in ("t", "x", "y")))
    np.testing.assert_allclose(new.crowding, toy.model.featurise(both).crowding[-len(new) :])
    assert len(set(new.mark)) > 5
    assert set(new.mark) <= set(toy.catalogue.split("train").mark)


@torch.no_grad()
def test_a_coarse_effect_keeps_the_tables_exact(monkeypatch):
    monkeypatch.setattr(design, "_MOST_INTEGRALS", 10_000)
    toy = toys.awkward("multiscale")
    assert toy.model.design.effect_block > 2
    assert toy.model(toy.batch("train")).item() == pytest.approx(
        toy.scorer("train").nll() * toy.size("train")
    )


@torch.no_grad()
def test_a_table_too_large_is_thinned_with_notice(caplog):
    events = Events.of(*toys.clustered(np.random.default_rng(0), 4000, 100, 60).T)
    toy = toys.forecaster({"name": "multiscale", "table_size": 1}, events, toys.square(60, 8), 100)
    with caplog.at_level(logging.INFO):
        tables = toy.batch("train")
    assert len(tables.targets) < toy.size("train") / 2
    assert "model.table_size" in caplog.text
    assert toy.model(tables).item() / toy.size("train") == pytest.approx(
        toy.scorer("train").nll(), abs=0.05
    )


def test_mark_scores_ignore_the_scale_of_marks():
    marks = np.random.default_rng(0).exponential(1, 5000)
    scores = MarkDistribution.of(marks).score(marks)
    np.testing.assert_allclose(
        MarkDistribution.of(np.exp(3 * marks)).score(np.exp(3 * marks)), scores, atol=0.05
    )
    assert np.abs(scores - marks)[marks < 3].max() < 0.15
    assert MarkDistribution.of(marks).score(np.array([1e9])) < scores.max() + 4


def test_operational_time_is_the_integral_of_the_seasonal_factor():
    day = Cycle("hour", 1.0, 0.0, np.tile([0.2, 1.8], 12))
    seasonality = Seasonality(
        (day, replace(day, period=7.0, origin=4.0, factors=np.linspace(0.4, 1.6, 7)))
    )
    t, dt = toys.gauss_points(np.arange(-72, 501) / 24, 1)
    assert seasonality.at(t) @ dt == pytest.approx(
        np.diff(seasonality.to_operational(np.array([-3, 500 / 24])))[0]
    )
    np.testing.assert_allclose(seasonality.to_calendar(seasonality.to_operational(t)), t, atol=1e-9)


def test_bursts_and_trends_do_not_pass_for_cycles():
    rng = np.random.default_rng(0)
    bursts = np.concatenate([rng.uniform(0, 2000) + rng.exponential(0.5, 300) for _ in range(12)])
    assert Seasonality.of(np.r_[bursts, 2000 * rng.random(8000) ** 0.3], 0, 2000).cycles == ()


def reweighted(monkeypatch, factor):
    """Parents east of 12 km get `factor` times their children, through `productivity` alone."""
    plain = Mixture.productivity

    def productivity(self, parents):
        east = torch.from_numpy(parents.x > 12)[:, None]
        return plain(self, parents) * torch.where(east, factor, 1)

    monkeypatch.setattr(Mixture, "productivity", productivity)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_gradient_passes_through_productivity(monkeypatch, compiled):
    toy = toys.awkward({"name": "multiscale", "compiled": compiled})
    batch = EventBatch(toy.history.before(24), 10, 24)

    def log_likelihood(factor):
        with monkeypatch.context() as patch:
            reweighted(patch, factor)
            return PointModel.log_likelihood(toy.model, batch)

    factor = torch.tensor(1.5, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(log_likelihood(factor), factor)
    with torch.no_grad():
        difference = (log_likelihood(factor + 0.01) - log_likelihood(factor - 0.01)) / 0.02
    assert slope.item() == pytest.approx(difference.item(), rel=1e-3)


@torch.no_grad()
def test_the_tables_take_their_weights_from_productivity(monkeypatch):
    toy = toys.awkward("multiscale")
    before = toy.scorer("train").nll()
    reweighted(monkeypatch, torch.tensor(3.0, dtype=torch.float64))
    after = toy.scorer("train").nll()
    assert abs(after - before) > 0.05
    assert toy.model(toy.batch("train")).item() / toy.size("train") == pytest.approx(after)


@torch.no_grad()
def test_simulated_parents_take_their_weights_from_productivity(monkeypatch):
    toy = toys.awkward("multiscale")
    plain = Mixture.productivity
    monkeypatch.setattr(Mixture, "productivity", lambda *given: 1e-9 * plain(*given))
    process = toy.process(40, 70)
    events = process.sample(
        toy.history, SampleRequest(40, 70, 300, 10**6, np.random.default_rng(0))
    )
    expected = 300 * toy.expected_count(40, 70)
    assert len(events) == pytest.approx(expected, abs=4 * expected**0.5)
