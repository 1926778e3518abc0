from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from convhawkes.core.errors import InputError
from convhawkes.core.settings.backtest import FoldSettings
from convhawkes.data.records.clock import Clock
from convhawkes.data.records.counts import Bins, Counts
from convhawkes.forecasting.backtest.baselines import BASELINES, smoothed_totals
from convhawkes.forecasting.backtest.hot_spot_map import (
    DecayedRates,
    HotSpotMap,
    MapKernels,
    decayed_rates,
    poisson_weights,
)
from convhawkes.forecasting.backtest.rolling_origin import run_backtest
from convhawkes.forecasting.backtest.unit_geometry import UnitGeometry
from convhawkes.forecasting.scoring.count_scores import mean_scores, score_terms
from convhawkes.forecasting.scoring.gain import Gain, Verdict
from convhawkes.forecasting.scoring.horizon_scores import horizon_terms
from convhawkes.forecasting.stats.dispersion import DispersionByMean, fit_dispersion
from convhawkes.forecasting.stats.predictive import Predictive, draw_counts
from convhawkes.forecasting.stats.quantiles import summarise


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def daily(values):
    return Counts(values, Bins(Clock(dated=False), 0.0, 1.0), (0, len(values), len(values)), {})


@pytest.mark.parametrize("kappa", [np.inf, 0.7])
@pytest.mark.parametrize(("scale", "tolerance"), [(0.1, 1e-6), (5, 1e-6), (400, 0.06)])
def test_a_mixture_agrees_with_scipy(kappa, scale, tolerance, rng):
    rates = scale * rng.uniform(0.9, 1.1, (5, 2, 3))
    y = rng.poisson(rates[0] + 0.5)
    law = stats.poisson(rates) if np.isinf(kappa) else stats.nbinom(kappa, kappa / (kappa + rates))
    k = np.arange(60 + 20 * scale)[:, None, None]
    crps = ((law.cdf(k[..., None]).mean(1) - (y <= k)) ** 2).sum(0)
    predictive = Predictive(rates, kappa)
    below, up_to, ours = predictive.compare(y, rng)
    assert predictive.log_prob(y) == pytest.approx(np.log(law.pmf(y).mean(0)))
    assert below == pytest.approx(law.cdf(y - 1).mean(0), abs=tolerance / 2)
    assert up_to == pytest.approx(law.cdf(y).mean(0), abs=tolerance / 2)
    assert ours == pytest.approx(crps, rel=tolerance)


def test_only_the_true_spread_is_calibrated(rng):
    truth = Predictive(rng.uniform(0.1, 6, (1, 100, 100)), 1.5)
    y = truth.sample(1, rng)[0]
    right = mean_scores(score_terms(truth, y, rng))
    narrow = mean_scores(score_terms(Predictive(truth.rates), y, rng))
    assert right["pit_coverage_90"] == pytest.approx(0.9, abs=0.01)
    assert right["coverage_90"] > 0.9 > 0.8 > narrow["pit_coverage_90"]
    assert fit_dispersion(y, truth.mean) == pytest.approx(1.5, rel=0.07)


def test_point_scores_by_hand(rng):
    predictive = Predictive(np.array([[[3.0, 1, 1, 0.5]]]))
    scores = mean_scores(score_terms(predictive, np.array([[2, 4, 0, 2]]), rng, hot_share=0.5))
    assert scores["mae"] == pytest.approx((1 + 3 + 1 + 1.5) / 4)
    assert scores["rmse"] == pytest.approx(np.sqrt((1 + 9 + 1 + 2.25) / 4))
    assert scores["hot_spot_recall"] == pytest.approx((2 + 4 / 2) / 8)  # two units tie for a place


def test_samples_are_matched_by_their_moments(rng):
    samples = np.stack([rng.negative_binomial(2, 0.2, 20_000), np.zeros(20_000)], 1)[:, None]
    predictive = Predictive.from_samples(samples)
    assert predictive.dispersion[0, 0] == pytest.approx(2, rel=0.05)
    assert np.isfinite(predictive.log_prob(np.array([[3, 1]]))).all()
    summary = summarise(samples[:, 0], [0.5, 0.975], samples.mean(0))
    assert list(summary) == ["mean", "q05", "q50", "q95", "q97.5", "probability"]


def test_smoothing_beats_raw_totals_and_is_never_zero(rng):
    truth = rng.gamma(1, 1, 3000)
    totals = rng.poisson(truth)
    assert smoothed_totals(totals) == pytest.approx((totals + 1) / 2, rel=0.1)
    assert smoothed_totals(np.zeros(4, int)).min() > 0


def test_baselines_repeat_the_right_bins(rng):
    history = daily(np.arange(1, 21)[:, None])
    means = {name: rule(history, 9, rng).mean[:, 0] for name, rule in BASELINES.items()}
    assert means["mean"] == pytest.approx([10.5] * 9)
    assert means["last"].tolist() == [20] * 9
    assert means["seasonal"].tolist() == [14, 15, 16, 17, 18, 19, 20, 14, 15]


def test_each_fold_sees_only_its_past(rng):
    counts, seen = daily(rng.poisson(0.1, (30, 40))), []

    def spy(history, horizon, rng):
        seen.append(len(history))
        return Predictive(np.ones((1, horizon, 40)))

    result = run_backtest(counts, {"spy": spy, **BASELINES}, FoldSettings(folds=3, horizon=4), 0)
    assert seen == result.origins == [18, 22, 26]
    assert result.scores()["spy"]["nll"] == pytest.approx(
        -stats.poisson.logpmf(counts.values[18:], 1).mean()
    )
    assert all(np.isfinite(list(scores.values())).all() for scores in result.scores().values())
    assert result.gain("mean", over="spy")["nll"] > 0
    with pytest.raises(InputError, match=r"backtest\.folds=8"):
        run_backtest(counts, BASELINES, FoldSettings(folds=8, horizon=4), 0)


def test_pai_and_pei_against_every_choice_of_cells(rng):
    mean = rng.uniform(0, 1, (1, 2, 10))
    y = rng.poisson(2, (2, 10))
    seen = y.sum(0)
    settings = FoldSettings(folds=1, horizon=2, hot_spot_km2=1.5)
    predictors = {"model": lambda *_: Predictive(mean)}
    counts = daily(np.r_[np.ones((3, 10), int), y])
    scores = run_backtest(counts, predictors, settings, 0, np.full(10, 0.5)).scores()["model"]
    choices = np.array(list(combinations(range(10), 3)))
    caught = seen[choices].sum(1)
    ours = caught[mean.sum((0, 1))[choices].sum(1).argmax()]
    assert scores["pai"] == pytest.approx((ours / seen.sum()) / (1.5 / 5))
    assert scores["pei"] == pytest.approx(ours / caught.max())
    assert scores["map_nll"] == pytest.approx(
        -stats.poisson.logpmf(seen, mean.sum((0, 1))).sum() / seen.sum()
    )


def test_unequal_units_are_marked_by_density(rng):
    predictive = Predictive(np.array([[[8.0, 3, 1]]]))
    terms = horizon_terms(predictive, np.array([[8, 1, 3]]), rng, np.array([8.0, 1, 1]), 0.1)
    assert (terms["caught"], terms["most_caught"]) == (1, 3)


def test_the_total_follows_joint_paths_where_there_are_any(rng):
    apart = Predictive(np.full((1, 4, 25), 2.0), 4.0)
    y = np.full((4, 25), 2)
    terms = horizon_terms(apart, y, rng, None, 0.1)
    exact = stats.nbinom(400, 4 / 6).ppf([0.05, 0.95])
    assert [terms["q05"], terms["q95"]] == pytest.approx(exact, abs=2)
    terms = horizon_terms(replace(apart, totals=np.arange(1, 401)), y, rng, None, 0.1)
    assert (terms["q05"], terms["q95"], terms["up_to"]) == (20, 380, 0.5)


def test_dispersion_is_found_at_each_level(rng):
    mean = np.repeat([0.2, 30.0], 20_000)
    y = draw_counts(mean, np.where(mean < 1, 0.3, 10), rng)
    assert DispersionByMean.fit(y, mean)(np.array([0.2, 30])) == pytest.approx([0.3, 10], rel=0.1)


def lattice(side):
    return np.indices((side, side), float).reshape(2, -1).T


def test_kernels_agree_with_all_pairs(rng):
    centres = 0.3 * lattice(9)[rng.random(81) < 0.8]
    km2 = rng.uniform(0.5, 1, len(centres))
    rates = DecayedRates(np.arange(0, len(centres), 3), rng.random((2, len(centres[::3]))))
    squares = cdist(centres, centres, "sqeuclidean") / 0.3**2
    shapes = [squares == 0, *(np.exp(-squares / 2 / w**2) for w in (0.6, 1.5)), squares >= 0]
    exact = np.stack([rates.daily @ (k * km2 / (k @ km2)[:, None])[::3] for k in shapes])
    kernels = MapKernels(UnitGeometry(centres, km2))
    units = np.array([0, 4, 9, len(centres) - 1])
    assert kernels.at(rates, units) == pytest.approx(exact.transpose(2, 0, 1)[units])
    weights = rng.random((4, 2))
    assert kernels.mixed(rates, weights) == pytest.approx(np.tensordot(weights, exact, 2))


def test_the_mixing_weights_are_the_likeliest(rng):
    features = rng.exponential(1, (300, 3))
    y = rng.poisson(features @ [0.5, 0.1, 1])
    best = optimize.minimize(
        lambda w: -stats.poisson.logpmf(y, features @ w).sum(), np.ones(3), bounds=[(1e-6, 9)] * 3
    )
    ours = poisson_weights(features, y, features.sum(0), np.ones(3), 1e-9, 500)
    assert ours == pytest.approx(best.x, abs=1e-3)


def test_rates_at_an_earlier_origin_wait_for_late_reports(rng):
    index, unit = rng.integers([20, 4], size=(200, 2)).T
    known = index + rng.integers(1, 6, 200)
    values = np.histogram2d(index, unit, [range(21), range(5)])[0].astype(int)
    counts = replace(daily(values), late=np.stack([index, unit, known])[:, known > index + 1])
    origins = np.array([5, 6, 13, 18])
    pasts = decayed_rates(counts.known_at(18), origins, np.array([3.0]))
    for origin, rates in zip(origins, pasts, strict=True):
        sums = np.bincount(unit, np.exp((index - origin) / 3) * (known <= origin))
        assert rates.daily[0] == pytest.approx(sums / np.exp(-np.arange(1, origin + 1) / 3).sum())


def test_the_hot_spot_map_follows_a_spot_that_moved(rng):
    centres = lattice(12)
    spots = np.exp(-cdist([[2, 2], [8, 9]], centres, "sqeuclidean") / 4) + 0.005
    truth = spots[np.arange(200) // 40 % 2] / 3
    history = daily(rng.poisson(truth))
    ours = HotSpotMap(UnitGeometry(centres, None))(history, 3, rng).mean[0]
    plain = BASELINES["mean"](history, 3, rng).mean[0]
    loss = [stats.entropy(truth[-1], mean) for mean in (ours, plain)]
    assert loss[0] < loss[1] / 2
    assert ours.sum() == pytest.approx(truth[-1].sum(), rel=0.25)


def test_the_hot_spot_map_copes_with_one_unit_and_a_short_record(rng):
    predictive = HotSpotMap(UnitGeometry(np.zeros((1, 2)), None))(
        daily(np.array([[2], [0], [0]])), 9, rng
    )
    assert np.isfinite(predictive.log_prob(np.ones((9, 1), int))).all()


@pytest.mark.parametrize(("overlap", "lasting"), [(1, 0), (6, 0), (1, 0.5)])
def test_equal_rivals_are_seldom_told_apart(overlap, lasting, rng):
    noise = rng.normal(size=(600, 39 + overlap))
    for fold in range(1, noise.shape[1]):
        noise[:, fold] += lasting * noise[:, fold - 1]
    gains = np.lib.stride_tricks.sliding_window_view(noise, overlap, axis=1).mean(-1)
    intervals = np.array([Gain.of(row, overlap).interval for row in gains])
    assert 0.015 < np.mean(intervals.prod(1) > 0) < 0.085


def test_the_verdict_is_a_t_test_of_independent_folds():
    gains = np.array([3.0, 1, 4, 1, 5])
    verdict = Verdict.of("road", "mean", Gain.of(2 * gains, 1))
    assert verdict.interval_95 == pytest.approx(
        stats.ttest_1samp(2 * gains, 0).confidence_interval()
    )
    results = [
        Verdict.of("road", "mean", Gain.of(2 * each, 1)).result
        for each in (gains, -gains, gains - 2, gains[:1])
    ]
    assert results == ["better", "worse", "too close to tell", "too close to tell"]
