import json
from pathlib import Path

import pytest
import torch

import convhawkes
from convhawkes import InputError
from convhawkes.families import MODEL_NAMES
from convhawkes.forecasting.checkpoints.migrations import FORMAT_VERSION
from scripts.make_checkpoints import predictions

KEPT = Path(__file__).parents[1] / "checkpoints"
EXAMPLE = Path(__file__).parents[2] / "checkpoints" / "landscape.ckpt"
FIRST_FORMAT = {"neural": 3}


@pytest.mark.parametrize(
    ("model", "version"),
    [(m, v) for m in MODEL_NAMES for v in range(FIRST_FORMAT.get(m, 1), FORMAT_VERSION + 1)],
)
def test_kept_checkpoints_still_predict_the_same(version, model):
    folder = KEPT / f"format_{version}"
    expected = json.loads((folder / "expected.json").read_text())[model]
    assert predictions(convhawkes.load(folder / f"{model}.ckpt")) == pytest.approx(
        expected, rel=1e-4
    )


def rewritten(tmp_path, change):
    content = torch.load(EXAMPLE, weights_only=True)
    change(content)
    torch.save(content, tmp_path / "changed.ckpt")
    return tmp_path / "changed.ckpt"


def test_a_truncated_file_is_named_as_such(tmp_path):
    (tmp_path / "half.ckpt").write_bytes(EXAMPLE.read_bytes()[:5000])
    with pytest.raises(InputError, match="cut short"):
        convhawkes.load(tmp_path / "half.ckpt")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content.pop("convhawkes"), "not a convhawkes checkpoint"),
        (lambda content: content["convhawkes"].update(format=99), "newer"),
        (lambda content: content["convhawkes"]["data"].pop("design"), "damaged"),
        (lambda content: content["state_dict"].popitem(), "damaged"),
        (
            lambda content: content["convhawkes"]["settings"]["model"]["encoder"].update(
                name="torch.nn.Linear"
            ),
            "no encoder named",
        ),
    ],
)
def test_a_foreign_newer_or_damaged_file_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        convhawkes.load(rewritten(tmp_path, change))


def test_loading_runs_no_code_that_the_file_names(tmp_path):
    witness, plugin = tmp_path / "ran", tmp_path / "plugin.py"
    plugin.write_text(f"open({str(witness)!r}, 'w')")

    class Touch:
        def __reduce__(self):
            return Path.touch, (witness,)

    with pytest.raises(InputError, match="not a convhawkes checkpoint"):
        convhawkes.load(rewritten(tmp_path, lambda content: content.update(extra=Touch())))
    named = rewritten(
        tmp_path, lambda content: content["convhawkes"]["settings"].update(plugins=[str(plugin)])
    )
    convhawkes.ConvHawkesModule.load_from_checkpoint(named)
    assert not witness.exists()


def test_a_backbone_takes_local_weights_and_then_needs_no_file(tmp_path):
    from torchvision.models import resnet18

    weights, path = resnet18().state_dict(), tmp_path / "resnet.pt"
    torch.save(weights, path)
    model = {"name": "convhawkes", "encoder": {"name": "backbone", "weights": path}}
    quick = {"raster": {"size": 16}, "trainer": {"max_epochs": 1}, "optimizer": {"steps": 2}}
    convhawkes.save(convhawkes.fit(model=model, **quick), tmp_path / "model.ckpt")
    path.unlink()
    encoder = convhawkes.load(tmp_path / "model.ckpt").model.encoder
    assert torch.equal(encoder.trunk["conv1"].weight, weights["conv1.weight"])
    assert encoder.leave.weight.any()
    with pytest.raises(InputError, match=r"model\.encoder\.weights"):
        convhawkes.fit(model=model, **quick)
