import numpy as np
import pytest
from scipy import stats

from convhawkes.core.errors import InputError
from convhawkes.core.settings.backtest import FoldSettings
from convhawkes.data.clock import Clock
from convhawkes.data.counts import Bins, Counts
from convhawkes.forecasting.backtest import BASELINES, run_backtest
from convhawkes.forecasting.baselines import fit_dispersion, smoothed_totals
from convhawkes.forecasting.count_scores import mean_scores, score_terms
from convhawkes.forecasting.forecast import summarise_paths
from convhawkes.forecasting.predictive import Predictive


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
    summary = summarise_paths(samples, [0.5, 0.975], samples.mean(0))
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
