"""The YAML files and the typed settings say the same, and every config trains."""

import math

import pytest
import torch
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import convhawkes
from convhawkes.commands.verbs import CONF, VERBS, settings_class
from convhawkes.families import MODEL_NAMES
from tests.stand_ins import write_stand_ins

REQUIRED = {"checkpoint": "a.ckpt", "horizon": 1, "forecast": "week", "events": "events.csv"}
CHOICES = sorted(
    f"{file.parent.relative_to(CONF).as_posix()}={file.stem}" for file in CONF.glob("*/**/*.yaml")
)


def composed(verb, *overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        values = OmegaConf.to_container(compose(verb, list(overrides)), resolve=True)
    return {key: REQUIRED[key] if value == "???" else value for key, value in values.items()}


def keys(values, prefix=""):
    for key, value in values.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_the_command_line_and_python_have_the_same_defaults(model):
    values, kind = composed("train", f"model={model}"), settings_class("train")
    in_python = kind.parse({"model": {"name": model}})
    assert kind.parse(values) == in_python
    assert set(keys(values)) == set(keys(in_python.model_dump()))


@pytest.mark.parametrize("verb", sorted(set(VERBS) - {"train"}))
def test_every_setting_of_a_verb_is_in_its_config(verb):
    assert composed(verb).keys() == settings_class(verb).model_fields.keys()


# Configs that their own tests run, or that need hardware which a test cannot count on.
ELSEWHERE = {
    *(f"data={name}" for name in ("acled", "ucdp", "empres", "usgs", "swiss_quakes")),
    *(f"experiment={name}" for name in ("swiss_quakes", "district_paper", "multiscale_ablation")),
    *(f"experiment=paper_{name}" for name in ("models", "images", "sensitivity")),
    "experiment=history_networks",
    *("trainer=ddp", "trainer=gpu", "search=encoder"),
    *(f"logger={name}" for name in ("tensorboard", "csv", "mlflow", "wandb", "none")),
    *("callbacks=early_stopping", "callbacks=model_checkpoint"),
}
WITH = {
    "raster=world": ["data=syria"],
    "raster=africa": ["data=nigeria"],
    "raster=faults": ["data=san_jacinto"],
    "optimizer=em": ["model=network"],
    "roads=default": ["model=road"],
    **{f"model/history={name}": ["model=neural"] for name in ("mlp", "gru", "attention")},
}


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    return write_stand_ins(tmp_path_factory.mktemp("data"))


@pytest.mark.parametrize("choice", [choice for choice in CHOICES if choice not in ELSEWHERE])
def test_every_config_trains(data_dir, choice):
    words = [choice, *WITH.get(choice, []), f"data_dir={data_dir}", "raster.size=12"]
    words += ["model=hpp"] * choice.startswith("data=")
    values = composed("train", *words, "trainer.max_epochs=1", "optimizer.steps=2")
    if values["data"]["path"] is None and values["model"]["name"] != "district":
        values["data"]["end"] = 60 if not values["model"]["name"].startswith("road") else None
    scores = convhawkes.fit(**values).metrics()["test"]
    assert math.isfinite(scores["nll"] or scores["nmae"])


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_asking_for_an_absent_gpu_is_a_clear_error(refusal, tmp_path):
    assert "Use trainer=cpu" in refusal("train", "model=hpp", "trainer=gpu", f"out={tmp_path}")
