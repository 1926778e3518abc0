"""A kept checkpoint gives the forecasts, simulations and scores that it gave when released."""

import json
import re

import pytest

from tests.released.answers import CHECKPOINTS, RECORDED, answers, arithmetic


def about(value, tolerance):
    if isinstance(value, float | list):
        return pytest.approx(value, rel=tolerance, abs=1e-7, nan_ok=True)
    return value


@pytest.mark.whole_verdict
@pytest.mark.parametrize("checkpoint", CHECKPOINTS)
def test_a_kept_checkpoint_gives_its_recorded_answers(checkpoint, tmp_path):
    everything = json.loads(RECORDED.read_text())
    recorded = {
        name.removeprefix(f"{checkpoint}: "): value
        for name, value in everything.items()
        if name.startswith(f"{checkpoint}: ")
    }
    tolerance = 1e-4
    if "multiscale" in checkpoint and arithmetic() != everything["arithmetic"]:
        # The horizon's networks are adapted in float32. Other rounding moves their means a
        # little, which is enough to change every random draw.
        means = re.compile(r"(total|areas)\.mean$|nll$")
        recorded = {name: value for name, value in recorded.items() if means.search(name)}
        tolerance = 0.02
    found = answers(checkpoint, tmp_path)
    moved = [
        f"{name}: {value} -> {found.get(name, 'gone')}"
        for name, value in recorded.items()
        if found.get(name, "gone") != about(value, tolerance)
    ]
    assert recorded
    assert not moved, "\n".join(moved)
