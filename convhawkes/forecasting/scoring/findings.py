"""The verdict that opens a report: three comparisons with the test period, in plain words."""

import numpy as np

from convhawkes.core.arrays import Floats, Ints
from convhawkes.forecasting.scoring.gain import Gain
from convhawkes.forecasting.stats.quantiles import HIGH, LOW, interval
from convhawkes.plots.html_report import Finding
from convhawkes.plots.words import number

CARE = "Take care."
BLOCKS = 20  # of the test period, whose scatter gives a gain its error

_SLIGHT_GAIN = 0.02  # nats per event; a smaller gain is called barely better
_SLIGHT_BIAS = 0.1  # the relative error up to which a total is about right
RARE = 0.025  # the tail probability, on either side, below which a result is flagged
_FEWEST_PATHS = 40  # with fewer, nothing can be as rare as that


def skill(gains: Floats, size: float, rival: str, remedy: str, noun: str = "events") -> Finding:
    """Judge `gains`, the rival's NLL less the model's in time order, over `size` observations."""
    blocks = np.array([block.sum() for block in np.array_split(gains, BLOCKS) if len(block)])
    if len(blocks) < 3 or not size or not np.isfinite(blocks).all():
        return Finding(
            None,
            f"The test period is too short to compare the model with {rival}.",
            f"It holds {size:,.0f} {noun}.",
            "Train with an earlier data.test_start, or add later events with events=FILE.",
        )
    gain = Gain.by_block(blocks, size)
    low, high = gain.interval
    evidence = (
        f"On {size:,.0f} {noun} that it was not fitted to, it rated each {_times(gain.mean)} "
        f"times as likely as the simple forecast did (95% interval {_times(low)} to "
        f"{_times(high)}; 1 is no better)."
    )
    simpler = f"Use the simple forecast, or {remedy}."
    if high < 0:
        return Finding(False, f"The model is worse than {rival}.", evidence, simpler)
    if low <= 0:
        return Finding(None, f"The model is not clearly better than {rival}.", evidence, simpler)
    if gain.mean < _SLIGHT_GAIN:
        return Finding(None, f"The model is barely better than {rival}.", evidence, simpler)
    return Finding(True, f"The model is better than {rival}.", evidence)


def number_test(totals: Ints, observed: int) -> dict[str, float]:
    """CSEP's N-test: the observed total against simulated ones. A small p shows a bias."""
    low, high = interval(totals)
    return {
        "observed": observed,
        "mean": float(totals.mean()),
        "q05": float(low),
        "q95": float(high),
        "p_at_least": float((totals >= observed).mean()),
        "p_at_most": float((totals <= observed).mean()),
        "paths": len(totals),
    }


def total(test: dict[str, float]) -> Finding:
    """The result of `number_test` in words."""
    observed, mean, low, high = (test[name] for name in ("observed", "mean", "q05", "q95"))
    evidence = (
        f"Forecasting the whole test period from its start, it expected {number(mean)} events (90% "
        f"interval {low:,.0f} to {high:,.0f}), and {observed:,} happened."
    )
    bias = mean / observed - 1 if observed else np.inf
    size = f"{abs(bias):.0%} " if abs(bias) < 10 else "far "
    error = f"Its total was {size}too {'high' if bias > 0 else 'low'}"
    advice = (
        "Rely on its ranking of places more than on its counts. Check whether reporting changed or "
        "the last days are incomplete, refit on a recent stretch with data.start, and run "
        "a backtest at the horizon that you need."
    )
    if not low <= observed <= high:
        return Finding(False, f"{error}, and outside its interval.", evidence, advice)
    if abs(bias) > _SLIGHT_BIAS:
        advice = "Quote the interval, not the mean alone."
        return Finding(None, f"{error}, though inside its interval.", evidence, advice)
    return Finding(True, "Its total was about right.", evidence)


def intervals(draws: Ints, observed: Ints, places: str) -> Finding:
    """Whether the 90% intervals of (paths, places) `draws` held as many counts as they should.

    Small counts are held more often than nine times in ten, and places rise and fall together. So
    the share is judged against the shares of the paths themselves.
    """
    if len(draws) < _FEWEST_PATHS:
        evidence = f"{len(draws)} simulated futures are too few."
        return Finding(None, "Its intervals were not checked.", evidence, "Raise paths to 200.")
    pooled = np.vstack([observed, draws])  # so that the record is treated as each path is
    pooled = pooled[:, pooled.any(0)] if pooled.any() else pooled

    def checked(coverage: float) -> tuple[int, int, int, str]:
        """The counts held; the fewest and most that a right model would hold; and that in words."""
        low, high = interval(pooled, 0.5 - coverage / 2, 0.5 + coverage / 2)
        held = ((low <= pooled) & (pooled <= high)).sum(1)
        fewest, most = interval(held[1:], RARE, 1 - RARE)
        evidence = (
            f"In that forecast, the {coverage:.0%} intervals held the count in {held[0]:,} of "
            f"{len(low):,} {places}; if the model were right, they would in {fewest:,} to {most:,}."
        )
        return held[0], fewest, most, evidence

    held, fewest, _, evidence = checked(HIGH - LOW)
    if held < fewest:
        advice = "Expect more surprises than they say. Use wider quantiles or a shorter horizon."
        return Finding(False, "Its intervals were too narrow.", evidence, advice)
    held, _, most, inner = checked(0.5)  # the 90% intervals can rightly hold every count
    if held > most:
        advice = "They are safe, but vaguer than they need be."
        return Finding(None, "Its intervals were too wide.", inner, advice)
    return Finding(True, "Its intervals held as often as they should.", evidence)


def unsimulated(reason: Exception) -> Finding:
    evidence = "The whole test period could not be simulated."
    return Finding(False, "Its total and intervals could not be checked.", evidence, str(reason))


def cautions(warnings: list[str]) -> list[Finding]:
    return [Finding(False, CARE, warning) for warning in warnings]


def _times(nats: float) -> str:
    ratio = float(np.exp(min(nats, 50)))
    return f"{ratio:.3f}" if abs(nats) < 0.1 else number(ratio)
