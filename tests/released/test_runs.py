"""Half-trained run folders that a release wrote resume to the results that it gave.

Those past their best epoch need the best weights and the patience used; the others, the optimiser.
"""

import json
import shutil
from pathlib import Path

import pytest

RUNS = Path(__file__).parents[1] / "checkpoints" / "format_1_runs"
EXPECTED = json.loads((RUNS / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_run_resumes_to_its_recorded_result(name, cli, tmp_path):
    run = shutil.copytree(RUNS / name, tmp_path / name)
    cli("train", f"resume={run}", "trainer.max_epochs=200")
    metrics = json.loads((run / "metrics.json").read_text())
    scores = {split: metrics[split]["nll"] for split in ("train", "val", "test")}
    assert {"epochs": metrics["epochs"], **scores} == pytest.approx(EXPECTED[name], rel=1e-4)
    assert (run / "final.ckpt").exists()
