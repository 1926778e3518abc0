"""A kept checkpoint gives the forecasts, simulations and scores that it gave when released."""

import json

import pytest

from tests.released.answers import CHECKPOINTS, RECORDED, answers


def about(value):
    if isinstance(value, float | list):
        return pytest.approx(value, rel=1e-4, abs=1e-7, nan_ok=True)
    return value


@pytest.mark.parametrize("checkpoint", CHECKPOINTS)
def test_a_kept_checkpoint_gives_its_recorded_answers(checkpoint, tmp_path):
    recorded = {
        name.removeprefix(f"{checkpoint}: "): value
        for name, value in json.loads(RECORDED.read_text()).items()
        if name.startswith(f"{checkpoint}: ")
    }
    found = answers(checkpoint, tmp_path)
    moved = {
        name: (value, found.get(name, "gone"))
        for name, value in recorded.items()
        if found.get(name, "gone") != about(value)
    }
    assert recorded
    assert not moved, "\n".join(f"{name}: {old} -> {new}" for name, (old, new) in moved.items())
