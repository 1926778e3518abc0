"""What every family promises alike."""

from inspect import signature

import pytest

from convhawkes.forecasting.forecaster import forecaster_class

SHARED = {
    "forecast": ["horizon", "start", "paths", "quantiles", "seed"],
    "simulate": ["horizon", "seed", "start"],
}


@pytest.mark.parametrize("model", ["road", "network", "district"])
@pytest.mark.parametrize("method", SHARED)
def test_families_are_called_alike(model, method):
    def shared(name):
        found = signature(getattr(forecaster_class(name), method)).parameters
        return [(p.name, p.kind, p.default) for p in found.values() if p.name in SHARED[method]]

    assert [name for name, *_ in shared(model)] == SHARED[method]
    assert shared(model) == shared("hawkes")
