"""The field's terms in plain words. A report explains each where it first uses it."""

import re
from collections.abc import Iterable

TERMS = {
    "alpha": "The follow-on events that one event brings in its own cell.",
    "background": "Events that would have happened anyway, whatever came before.",
    "background_rate": "Events a day that follow no earlier one.",
    "background_per_bin": "Events in one step of time that follow no earlier one.",
    "bandwidth_km": "How far past events are smoothed to make the map of the background.",
    "beta": "How quickly an event's pull fades with each second of travel.",
    "bin": "One step of time in which events are counted, such as a day or a month.",
    "bootstrap": "Refits with periods weighted at random, to see how far chance moves the answer.",
    "branching ratio": "The follow-on events that one event brings directly, on average.",
    "coverage_90": "The share of counts inside their 90% intervals. Small counts take it past 0.9.",
    "crps": "The error of a forecast, allowing for its spread, in events. Lower is better.",
    "damping": "The share of a chosen node's background events that still happen under the plan.",
    "decay_per_day": "How quickly an event's pull fades; 1 over it is the mean delay in days.",
    "dispersion": "The lower it is, the more counts vary beyond pure chance.",
    "follow-on": "An event that the model puts down to an earlier one, which need not cause it.",
    "hot_spot_recall": "The share of events in the tenth of places that were ranked highest.",
    "intensity": "The rate of events that the model expects at a time and place.",
    "mae": "The mean absolute error of the expected count, in events. Lower is better.",
    "nats": "The unit of NLL. A gain of 0.1 makes each event or count about 10% likelier.",
    "nll": "Negative log-likelihood: how surprised the model was by the events. Lower is better.",
    "nmae": "The error of counts on coarse cells and periods, over their total. Lower is better.",
    "node": "One of the areas or groups that events belong to.",
    "pit_coverage_90": "coverage_90, corrected for small counts: 0.9 if the intervals are right.",
    "rmse": "Like mae, but large errors count for more.",
    "scale_seconds": "The travel time over which an event's pull fades.",
    "scales_days": "The delays, short to long, that the model mixes.",
    "shrinkage": "The higher it is, the more a cell is taken to be like others with its features.",
    "sigma_km": "The typical distance east and north from an event to its follow-on events.",
    "spectral radius": "Growth between rounds of follow-on events. Below 1, they die out.",
    "survival": "The share of a chosen node's past events that still bring follow-on events.",
    "widths_km": "The distances, near to far, that the model mixes.",
}


def explained(texts: Iterable[str]) -> dict[str, str]:
    """The terms that the texts use, in the order of their first use."""
    text = "\n".join(texts).lower()
    patterns = {term: rf"\b{term.replace(' ', '[ _]')}s?\b" for term in TERMS}
    found = {term: match.start() for term, p in patterns.items() if (match := re.search(p, text))}
    return {term: TERMS[term] for term in sorted(found, key=found.__getitem__)}
