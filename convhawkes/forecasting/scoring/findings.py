"""The conclusions that open a report, in plain words."""

import numpy as np
from scipy.special import bdtr

from convhawkes.core.arrays import Floats, Ints
from convhawkes.forecasting.scoring.gain import Gain
from convhawkes.forecasting.stats.quantiles import HIGH, LOW, interval
from convhawkes.plots.html_report import Finding
from convhawkes.plots.words import number

BLOCKS = 20  # of the test period, whose scatter gives a gain its error
RARE = 0.025  # the tail probability, on either side, below which a result is flagged

_SLIGHT_GAIN = 0.02  # nats per event; a smaller gain is called barely better
_SLIGHT_BIAS = 0.1  # the relative error up to which a total is about right
_FEWEST_PERIODS = 8  # whose intervals can be called right


def skill(gain: Gain, subject: str, rival: str, basis: str) -> Finding:
    """Judge a gain in nats per event. `basis` begins the evidence, and says what was scored."""
    low, high = gain.interval
    evidence = (
        f"{basis}, the model rated each {_times(gain.mean)} times as likely as that rival did "
        f"(95% interval {_times(low)} to {_times(high)}; 1 is no better)."
    )
    if high < 0:
        advice = "Use the simple forecast, or try another model or a longer record."
        return Finding(False, f"{subject} worse than {rival}.", evidence, advice)
    simpler = "The simple forecast would serve about as well."
    if not low > 0:
        return Finding(None, f"{subject} not clearly better than {rival}.", evidence, simpler)
    if gain.mean < _SLIGHT_GAIN:
        return Finding(None, f"{subject} barely better than {rival}.", evidence, simpler)
    return Finding(True, f"{subject} better than {rival}.", evidence)


def next_step(gains: Floats, size: float, rival: str, noun: str = "events") -> Finding:
    """Judge `gains`, the rival's NLL less the model's in time order, over `size` observations."""
    blocks = np.array([block.sum() for block in np.array_split(gains, BLOCKS) if len(block)])
    if len(blocks) < 3 or not size or not np.isfinite(blocks).all():
        return Finding(None, f"There are too few {noun} to compare it with {rival}.", "")
    basis = f"Of {size:,.0f} {noun}"
    return skill(Gain.by_block(blocks, size), "One step ahead, the model is", rival, basis)


def bias(means: Floats, observed: Floats, overlap: float) -> Finding:
    """Whether the totals of successive forecasts lean to one side, by more than their scatter."""
    evidence = (
        f"It expected {number(means.mean())} events a period, and {number(observed.mean())} "
        "happened."
    )
    error = means.sum() / observed.sum() - 1
    if abs(error) <= _SLIGHT_BIAS:
        return Finding(True, "Its totals were about right.", evidence)
    size = f"{abs(error):.0%}" if abs(error) < 10 else "far"
    answer = f"Its totals were {size} too {'high' if error > 0 else 'low'}"
    low, high = Gain.of(means - observed, overlap).interval
    if not (low > 0 or high < 0):
        advice = "Quote the interval, not the mean alone."
        return Finding(None, f"{answer}, which may be chance.", evidence, advice)
    advice = (
        "Rely on its ranking of places more than on its counts. Check whether reporting changed "
        "or the last days are incomplete, and refit on a recent stretch with data.start."
    )
    return Finding(False, f"{answer}.", evidence, advice)


def coverage(held: int, periods: int, overlap: float = 1.0) -> Finding:
    """A binomial test of the 90% intervals of totals. Overlapping periods count as fewer."""
    evidence = f"The 90% interval held the total in {held} of {periods} periods."
    apart = round(periods / max(overlap, 1))
    if bdtr(round(apart * held / periods), apart, HIGH - LOW) < RARE:
        advice = "Expect more surprises than they say. Use wider quantiles or a shorter horizon."
        return Finding(False, "Its intervals were too narrow.", evidence, advice)
    if apart < _FEWEST_PERIODS:
        return Finding(None, "There are too few periods to judge its intervals.", evidence)
    return Finding(True, "Its intervals held about as often as they should.", evidence)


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


def cautions(warnings: list[str]) -> list[Finding]:
    return [Finding(False, "Take care.", warning) for warning in warnings]


def _times(nats: float) -> str:
    ratio = float(np.exp(min(nats, 50)))
    return f"{ratio:.3f}" if abs(nats) < 0.1 else number(ratio)
