"""The horizon's networks against naive formulas and SciPy, and their pretraining."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from convhawkes.data.records.catalogue import Resolution
from convhawkes.families.point.horizon.hot_spot_maps import hot_spot_maps
from convhawkes.families.point.horizon.network import WEIGHTS, pretrained
from convhawkes.families.point.horizon.record import WIDTHS, Record
from convhawkes.families.point.horizon.totals import Scenarios, past_totals

WEIGHTS_OF_SCENARIOS = np.array([0.7, 0.3])
MEANS = np.array([[1.0, 2, 3], [9, 5, 1]])
SHAPES, CONCENTRATIONS = np.array([20.0, 1.5]), np.array([50.0, 3])
SCENARIOS = Scenarios(
    *(torch.tensor(x)[None] for x in (np.log(WEIGHTS_OF_SCENARIOS), MEANS, SHAPES, CONCENTRATIONS))
)
SUMS = stats.nbinom(SHAPES, SHAPES / (SHAPES + MEANS.sum(1)))


def test_the_likelihood_of_scenarios_agrees_with_scipy():
    counts = np.array([4, 0, 3])
    alpha = CONCENTRATIONS[:, None] * MEANS / MEANS.sum(1, keepdims=True)
    of_sum = WEIGHTS_OF_SCENARIOS * SUMS.pmf(7)
    joint = of_sum @ stats.dirichlet_multinomial.pmf(counts, alpha, 7)
    expected = -0.75 * np.log(of_sum.sum()) - 0.25 * np.log(joint)
    assert SCENARIOS.nll(torch.tensor(counts)[None]).item() == pytest.approx(expected)


def test_draws_follow_the_scenarios_even_one_at_a_time():
    rng = np.random.default_rng(0)
    counts = SCENARIOS.sample(40_000, rng)
    assert counts.mean(0) == pytest.approx(WEIGHTS_OF_SCENARIOS @ MEANS, rel=0.03)
    singles = np.concatenate([SCENARIOS.sample(1, rng) for _ in range(500)])
    for draws, error in ((counts, 0.01), (singles, 0.06)):
        for n in (3, 8, 25):
            below = WEIGHTS_OF_SCENARIOS @ SUMS.cdf(n)
            assert (draws.sum(1) <= n).mean() == pytest.approx(below, abs=error)


def small_record(days=1.0, reported=False):
    """Times are in units of `days`. Each event is at the centre of a pixel."""
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 50, 300))
    aptness = torch.tensor(rng.uniform(0.5, 2, (9, 12))).float()
    return Record(
        t * days,
        rng.integers([[9], [12]], size=(2, 300)) + 0.5,
        (9, 12),
        0.0,
        50.0 * days,
        Resolution(0.0, 0.0),
        lambda t: t,
        np.array([0.02, 2]) / days,
        torch.tensor(rng.uniform(0, 0.1, (300, 2, len(WIDTHS)))).float(),
        lambda start, end: torch.stack([0 * aptness + (end - start) / days / 100, aptness]),
        (t + rng.exponential(4, 300)) * days if reported else None,
    )


@pytest.mark.parametrize("reported", [False, True])
def test_the_maps_are_sums_over_the_events_known_at_each_origin(reported):
    record, origins = small_record(reported=reported), np.array([20.0, 31, 45])
    aptness = record.maps(0, 1)[1].numpy().ravel()
    centres = np.array(np.divmod(np.arange(108), 12)) + 0.5
    squares = ((record.places[:, :, None] - centres[:, None]) ** 2).sum(0)
    kernel = np.exp(-squares / 2 / WIDTHS[2] ** 2) * aptness
    kernel /= kernel.sum(1, keepdims=True)
    for origin, maps in zip(origins, hot_spot_maps(record, origins, 2.0), strict=True):
        known = (record.reported if reported else record.t) < origin
        weights = known * np.exp(-(origin - record.t) / (2.0 * 10))  # the fourth memory
        pixels = maps.at(np.arange(108), np.zeros(1))
        ours = (pixels.ratios[0].exp() - 1e-4) * maps.reference[:, None]
        expected = weights @ kernel / (weights.sum() + 1)
        np.testing.assert_allclose(ours[:, 2 * 14 + 3], expected, rtol=2e-3)

        rates = record.rates
        left = known[:, None] * np.exp(-np.outer(origin - record.t, rates).clip(0))
        due = left * np.expm1(-rates * 2) / np.expm1(-rates * origin)
        children = np.einsum("na,naw->w", due, record.offspring.numpy())
        np.testing.assert_allclose(maps.offspring[:, 1].sum((1, 2)), children, rtol=1e-4)


@torch.no_grad()
def test_the_unit_of_time_does_not_matter():
    (ours, our_maps), (theirs, their_maps) = (
        pretrained()(small_record(days), 3 * days) for days in (1.0, 1000.0)
    )
    torch.testing.assert_close(ours.mean, theirs.mean, rtol=1e-4, atol=0)
    np.testing.assert_allclose(our_maps, their_maps, rtol=1e-3)


def test_an_example_reads_nothing_after_its_origin():
    record = small_record()
    earlier = record.t < 30
    blind = Record(
        **vars(record) | {"t": record.t[earlier], "offspring": record.offspring[earlier]}
    )
    ours, theirs = (past_totals(r, np.array([30.0]), np.array([4.0])) for r in (record, blind))
    torch.testing.assert_close(ours.inputs, theirs.inputs)
    assert ours.counts.sum() == np.count_nonzero(~earlier & (record.t < 34)) > theirs.counts.sum()


def test_pretraining_runs_and_writes_weights_like_those_shipped(tmp_path):
    sizes = ["totals.catalogues=20", "places.catalogues=2", "totals.steps=60", "places.steps=20"]
    command = [sys.executable, "-m", "scripts.pretraining", f"out={tmp_path}", "workers=0"]
    subprocess.run([*command, *sizes], check=True, capture_output=True)
    ours, shipped = load_file(tmp_path / WEIGHTS.name), load_file(WEIGHTS)
    assert {k: v.shape for k, v in ours.items()} == {k: v.shape for k, v in shipped.items()}
    assert WEIGHTS.stat().st_size < 2e6
    losses = EventAccumulator(str(tmp_path / "totals" / "version_0")).Reload().Scalars("val/loss")
    assert losses[-1].value < losses[0].value
