import numpy as np
import pytest

from convhawkes.families.district.convergence import Convergence

NOISE = np.random.default_rng(0).normal(size=(4, 200, 3))


def test_good_chains_give_no_warning():
    assert Convergence.of({"drift": NOISE, "shock": NOISE[..., 0]}, 0).warning == ""


@pytest.mark.parametrize(
    ("chains", "divergences", "fault"),
    [
        (NOISE + np.array([0, 0, 0, 2])[:, None, None], 0, "disagree"),
        (NOISE[:, :10], 0, "effective draws"),
        (NOISE, 1, "target_accept"),
    ],
)
def test_bad_chains_are_warned_of(chains, divergences, fault):
    assert fault in Convergence.of({"drift": chains}, divergences).warning
