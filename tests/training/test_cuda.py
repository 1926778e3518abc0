"""Every model and verb under a stand-in for CUDA: no tensor is on the wrong device."""

import numpy as np
import pytest
import torch

import convhawkes
from convhawkes.cli import main
from convhawkes.core.registry import lookup
from convhawkes.families import MODEL_NAMES
from convhawkes.families.point import network_gains
from convhawkes.families.point.raster_selection import gate
from convhawkes.kernels.encoders import encode_in_tiles
from tests.families.point import test_kinds
from tests.training import small, stand_in_cuda


@pytest.fixture
def on_cuda(fork, unrendered, tmp_path, monkeypatch):
    """Run a function in a process that believes it has a GPU."""
    monkeypatch.chdir(tmp_path)

    def run(work):
        def pretending():
            stand_in_cuda.install()
            work()

        status, printed = fork(pretending).wait()
        assert status == 0, printed

    return run


def once(method):
    """The method, with its first result shared by every object."""
    results = []

    def shared(self):
        if not results:
            results.append(method(self))
        return results[0]

    return shared


def test_the_stand_in_refuses_what_cuda_would(on_cuda):
    def work():
        here, there = torch.ones(3), torch.ones(3, device="cuda")
        assert (there[1:] * 2).device == here.to(there).device == stand_in_cuda.CUDA
        assert (there.cpu() + here).numpy().sum() == 6
        for wrong in (lambda: here + there, there.exp().numpy, lambda: here[there.long()]):
            with pytest.raises(stand_in_cuda.WrongDevice):
                wrong()

    on_cuda(work)


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_every_verb_runs_and_the_fit_ends_on_the_device(on_cuda, monkeypatch, model):
    family, devices = lookup("family", lookup("model", model).family), []
    for name in ("post_fit", "metrics"):

        def watched(self, method=getattr(family, name)):  # noqa: B008
            devices.append(self.model.device.type)
            return method(self)

        monkeypatch.setattr(family, name, watched)
    for name in ("_LEAST_EVIDENCE", "_LEAST_LATE_EVIDENCE"):  # so that the network is kept
        monkeypatch.setattr(network_gains, name, -1e9)
    if model in ("etas", "network"):  # the four fits would repeat the same slow approximation
        monkeypatch.setattr(family, "_estimate_uncertainty", once(family._estimate_uncertainty))
    fitting = *small.words(model)[1:], "trainer=gpu", "trainer.max_epochs=1"
    if model == "network":  # each of 81 links would cost a gradient
        fitting += ("data.where={node:[Market,Station,Harbour]}",)
    loading = "checkpoint=run/best.ckpt", "device=cuda"
    backtest = "backtest.folds=1", "backtest.horizon=1", "backtest.paths=2"

    def work():
        main(["train", *fitting, "out=run"])
        main(["evaluate", *loading, "paths=2", "out=evaluate"])
        main(["forecast", *loading, "horizon=1", "paths=2", "out=forecast"])
        main(["simulate", *loading, "horizon=1", "out=simulate"])
        main(["backtest", *fitting, *backtest, "out=backtest"])
        main(["compare", *fitting, f"compare.models=[{model}]", "compare.seeds=1", "out=compare"])
        assert set(devices) == {"cuda"}
        main(["export", loading[0], "out=export"])
        if model == "network":
            main(["intervene", loading[0], "budget=0.25", "refits=2", "out=intervene"])

    on_cuda(work)


def test_the_gate_tests_the_encoder_on_the_device(on_cuda, monkeypatch):
    devices, gains = [], gate._gains

    def watched(model, *others):
        devices.append(model.device.type)
        return gains(model, *others)

    monkeypatch.setattr(gate, "_gains", watched)
    monkeypatch.setattr(gate, "_STEPS", 2)

    def work():
        trainer = {"accelerator": "gpu", "max_epochs": 0}
        convhawkes.fit(data={"end": 60}, raster={"size": 8}, trainer=trainer)
        assert set(devices) == {"cuda"}

    on_cuda(work)


def test_an_encoder_runs_without_tf32_and_leaves_the_setting_as_it_was():
    convolutions, seen = torch.backends.cudnn.conv, []
    before = convolutions.fp32_precision
    encode_in_tiles(
        lambda _: seen.append(convolutions.fp32_precision), torch.ones(1, 1, 2, 2), None
    )
    assert seen == ["ieee"]
    assert convolutions.fp32_precision == before != "ieee"


@pytest.mark.parametrize("model", ["hawkes", "multiscale"])
def test_types_and_features_are_fitted_and_forecast_on_the_device(on_cuda, model):
    def work():
        table = test_kinds.planted(np.random.default_rng(0), (40, 20))
        data = test_kinds.DATA | {"columns": {"type": "kind", "features": "herd"}}
        trainer = {"accelerator": "gpu", "max_epochs": 1}
        fitted = convhawkes.fit(table, model, data=data, raster={"size": 8}, trainer=trainer)
        fitted.model.to("cuda")
        assert fitted.metrics()["test"]["nll_type"] > 0
        assert len(fitted.forecast(5, paths=2).types) == 2

    on_cuda(work)
