"""Half-trained run folders that a release wrote resume to the results that it gave.

Those past their best epoch need the best weights and the patience used; the others, the optimiser.
"""

import json
import shutil
from pathlib import Path

import pytest

KEPT = Path(__file__).parents[1] / "checkpoints"
EXPECTED = {
    f"{file.parent.name}/{name}": result
    for file in sorted(KEPT.glob("format_?_runs/expected.json"))
    for name, result in json.loads(file.read_text()).items()
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_run_resumes_to_its_recorded_result(name, cli, tmp_path):
    run = shutil.copytree(KEPT / name, tmp_path / "run")
    cli("train", f"resume={run}", "trainer.max_epochs=200")
    metrics = json.loads((run / "metrics.json").read_text())
    scores = {split: metrics[split]["nll"] for split in ("train", "val", "test")}
    assert {"epochs": metrics["epochs"], **scores} == pytest.approx(EXPECTED[name], rel=1e-4)
    assert (run / "final.ckpt").exists()
