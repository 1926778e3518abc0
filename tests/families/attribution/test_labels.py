import itertools

import numpy as np
import pytest
from scipy.special import softmax

from convhawkes.families.attribution.label_sweep import relabel


def joint(t, labels, end, parameters):
    """The log-likelihood of a full labelling, over all pairs."""
    background, branching, decay = parameters[labels].T
    lag = t[:, None] - t
    linked = (lag > 0) & (labels[:, None] == labels)
    excitation = (linked * branching * decay * np.exp(-decay * np.abs(lag))).sum(axis=1)
    return np.log(background + excitation).sum() + branching @ np.expm1(decay * (t - end))


@pytest.mark.parametrize(("count", "digits"), [(40, 9), (60, 0), (600, 9)])
def test_each_draw_uses_the_exact_conditional(count, digits):
    rng = np.random.default_rng(1)
    t = np.sort(rng.uniform(0, 50, count).round(digits))
    parameters = np.array([[0.1, 0.6, 1.0], [0.3, 0.9, 0.05], [0.02, 0.4, 4.0], [0.1, 0.5, 1.0]])
    before = rng.integers(0, 3, count)  # the last node starts with no event
    unknown = np.unique(np.r_[0, rng.choice(count, 10), count - 1])
    evidence = rng.normal(size=(len(unknown), 4))
    evidence[::2, 1] = -np.inf
    after, chances = before.copy(), np.empty(evidence.shape)
    relabel(t, after, unknown, evidence, 50.0, parameters, rng.random(len(unknown)), chances)
    for u, i in enumerate(unknown):
        labellings = (np.r_[after[:i], k, before[i + 1 :]] for k in range(4))
        exact = [joint(t, labels, 50.0, parameters) for labels in labellings]
        assert chances[u] == pytest.approx(softmax(exact + evidence[u]), rel=0.015)
        assert chances[u, after[i]] > 0
    assert np.array_equal(np.delete(after, unknown), np.delete(before, unknown))


def test_the_chain_reaches_the_enumerated_posterior():
    rng = np.random.default_rng(2)
    t, unknown = np.array([1, 1.2, 1.3, 2, 5, 5.1, 5.5, 9]), np.array([1, 2, 4, 5])
    labels = np.array([0, 0, 0, 1, 0, 0, 1, 0])
    parameters = np.array([[0.1, 0.6, 2.0], [0.2, 0.3, 0.5]])
    choices, logs = np.array(list(itertools.product([0, 1], repeat=4))), []
    for choice in choices:
        labels[unknown] = choice
        logs.append(joint(t, labels, 10.0, parameters))
    chances, drawn = np.empty((4, 2)), []
    for uniforms in rng.random((20_000, 4)):
        relabel(t, labels, unknown, np.zeros((4, 2)), 10.0, parameters, uniforms, chances)
        drawn.append(labels[unknown])
    assert np.mean(drawn, axis=0) == pytest.approx(softmax(logs) @ choices, abs=0.025)
