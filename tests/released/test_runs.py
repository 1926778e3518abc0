"""Half-trained run folders that a release wrote resume to the results that it gave.

Those past their best epoch need the best weights and the patience used; the others, the optimiser.
"""

import json
import shutil
from pathlib import Path

import pytest

from tests.released.answers import arithmetic

KEPT = Path(__file__).parents[1] / "checkpoints"
RECORDED_WITH = "znver3, AVX2, numba 0.68.1, numpy 2.4.6, scipy 1.17.1, torch 2.14.1"
EXPECTED = {
    f"{file.parent.name}/{name}": result
    for file in sorted(KEPT.glob("format_?_runs/expected.json"))
    for name, result in json.loads(file.read_text()).items()
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_run_resumes_to_its_recorded_result(name, cli, unrendered, tmp_path):
    run = shutil.copytree(KEPT / name, tmp_path / "run")
    cli("train", f"resume={run}", "trainer.max_epochs=200")
    metrics = json.loads((run / "metrics.json").read_text())
    expected, tolerance = dict(EXPECTED[name]), 1e-4
    if "road" in name and arithmetic() != RECORDED_WITH:
        # It sums in float32 on a flat optimum. With other rounding, the release itself stops two
        # epochs later, 2e-4 of the score away.
        assert metrics["epochs"] == pytest.approx(expected.pop("epochs"), abs=4)
        tolerance = 1e-3
    found = {key: metrics[key] if key == "epochs" else metrics[key]["nll"] for key in expected}
    assert found == pytest.approx(expected, rel=tolerance)
    assert (run / "final.ckpt").exists()
